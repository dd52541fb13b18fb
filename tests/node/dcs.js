// A strict DCS on node-opcua, driven by tests/support/dcs.py: `node dcs.js SETTINGS.json`.
// It takes one JSON command a line on stdin, answers each on a line that starts with "=", and ends with stdin.
"use strict";
// The habits of other servers, which a test can switch on while this one runs.
const NO_HABITS = { clock_seconds: 0, service_level: 255, state: "Running", session_seconds: 0, read_seconds: {} };
let habits = NO_HABITS;
const wallClock = Date.now;
const now = () => wallClock() + habits.clock_seconds * 1000;
global.Date = new Proxy(Date, {
  construct: (Real, given) => (given.length ? new Real(...given) : new Real(now())),
  get: (Real, key) => (key === "now" ? now : Real[key]),
});

const fs = require("fs");
const path = require("path");
const readline = require("readline");
const { OPCUAServer } = require("node-opcua-server");
const { OPCUACertificateManager } = require("node-opcua-certificate-manager");
const { MessageSecurityMode, SecurityPolicy } = require("node-opcua-secure-channel");
const { StatusCodes } = require("node-opcua-status-code");
const { DataValue } = require("node-opcua-data-value");
const { AttributeIds } = require("node-opcua-data-model");
const { EUInformation, Range, UserTokenPolicy, UserTokenType, ServerState } = require("node-opcua-types");
const { DataType, Variant, VariantArrayType } = require("node-opcua-variant");

const settings = JSON.parse(fs.readFileSync(process.argv[2], "utf8"));
const tags = new Map();
const writes = [];
const deviceReads = [];
const usualTokens = new Map();
let server, folder, lastToken;

function certificates(name) {
  const rootFolder = path.join(settings.folder, name);
  return new OPCUACertificateManager({ rootFolder, automaticallyAcceptUnknownCertificate: false });
}

function store(tag, value, status = "Good", time = undefined) {
  const arrayType = Array.isArray(value) ? VariantArrayType.Array : VariantArrayType.Scalar;
  tag.node.setValueFromSource({ dataType: DataType[tag.type], arrayType, value }, StatusCodes[status], time);
}

function addProperty(node, name, dataType, value) {
  const propertyOf = node;
  const property = node.namespace.addVariable({ propertyOf, browseName: { name, namespaceIndex: 0 }, dataType });
  property.setValueFromSource({ dataType: DataType.ExtensionObject, value });
}

function dataTypeOf(namespace, { type, declared, states, base }) {
  if (!states && !base) return declared || type;
  const known = namespace.findDataType(declared);
  if (states) return known || namespace.addEnumerationType({ browseName: declared, enumeration: states });
  return known || namespace.createDataType({ browseName: declared, isAbstract: false, subtypeOf: base });
}

// A gateway asks the controller for each value, and some have nothing for a tag that nobody subscribes to.
function actAsGateway() {
  const read = server.engine.read.bind(server.engine);
  let items = [];
  const note = (item) => (items = [...items.filter((other) => other.node), item]);
  server.on("create_session", (session) => session.on("new_subscription", (made) => made.on("monitoredItem", note)));
  const subscribed = (node) => items.some((item) => item.node === node);
  server.engine.read = async (context, request) => {
    const asked = request.nodesToRead.map(({ nodeId, attributeId }) => {
      const node = attributeId === AttributeIds.Value && server.engine.addressSpace.findNode(nodeId);
      return [...tags.values()].find((tag) => tag.node === node);
    });
    for (const tag of asked.filter((tag) => tag && habits.read_seconds[tag.name])) {
      deviceReads.push(tag.name);
      await new Promise((resolve) => setTimeout(resolve, habits.read_seconds[tag.name] * 1000));
    }
    if (habits.deaf) await new Promise(() => {});
    const stale = (tag) => tag && (habits.stale === "always" || (habits.stale && !subscribed(tag.node)));
    const unscanned = new DataValue({ statusCode: StatusCodes.UncertainLastUsableValue });
    return (await read(context, request)).map((data, n) => (stale(asked[n]) ? unscanned : data));
  };
  const createSession = server._on_CreateSessionRequest.bind(server);
  server._on_CreateSessionRequest = (message, channel) =>
    setTimeout(() => channel.isOpened && createSession(message, channel), habits.session_seconds * 1000);
}

function refusal(tag, data) {
  if (!tag.writable) return "BadNotWritable";
  if (data.sourceTimestamp || data.serverTimestamp) return "BadWriteNotSupported";
  if (data.value.dataType !== DataType[tag.type]) return "BadTypeMismatch";
  return tag.fault.refuse;
}

function write(tag, request, answer) {
  const { value, dataType } = request.value.value;
  const { clamp, delay, status: verdict, ignore, stall } = tag.fault;
  const status = refusal(tag, request.value) || verdict || "Good";
  const raw = Array.isArray(value) ? value[1] : value; // a 64-bit integer comes as two halves
  writes.push({ signal: tag.name, raw, type: DataType[dataType], status, time: wallClock() / 1000 });
  const apply = () => store(tag, clamp === undefined ? value : Math.min(value, clamp));
  if (stall) {
    tag.stalled.push(apply);
    return;
  }
  if (status.startsWith("Good") && !ignore) delay ? setTimeout(apply, delay * 1000) : apply();
  answer(null, StatusCodes[status]);
}

const commands = {
  define(definition) {
    const { name, id, type, writable, raw, description, unit, range } = definition;
    commands.remove({ name });
    const space = server.engine.addressSpace;
    const access = writable ? "CurrentRead | CurrentWrite" : "CurrentRead";
    const namespace = space.getNamespace(Number(/^ns=(\d+)/.exec(id)[1]));
    const node = namespace.addVariable({
      organizedBy: folder,
      description,
      nodeId: id,
      browseName: name,
      dataType: dataTypeOf(namespace, definition),
      valueRank: Array.isArray(raw) ? 1 : -1,
      accessLevel: access,
      userAccessLevel: access,
      minimumSamplingInterval: 0,
    });
    const tag = { name, node, type, writable, raw, fault: {}, stalled: [] };
    node.writeAttribute = (context, request, answer) => write(tag, request, answer);
    tags.set(name, tag);
    if (unit) addProperty(node, "EngineeringUnits", "EUInformation", new EUInformation({ displayName: unit }));
    if (range) addProperty(node, "EURange", "Range", new Range({ low: range[0], high: range[1] }));
    if (raw !== null) store(tag, raw);
  },
  restore() {
    for (const tag of tags.values()) store(Object.assign(tag, { fault: {}, stalled: [] }), tag.raw);
  },
  behave(given) {
    habits = { ...NO_HABITS, ...given.habits };
    server.engine.serverStatus.state = ServerState[habits.state];
    const policy = (name) =>
      new UserTokenPolicy({
        policyId: name,
        tokenType: UserTokenType.UserName,
        securityPolicyUri: `http://opcfoundation.org/UA/SecurityPolicy#${name}`,
      });
    for (const [endpoint, usual] of usualTokens) endpoint.userIdentityTokens = habits.tokens?.map(policy) ?? usual;
    deviceReads.length = 0;
  },
  device_reads: () => deviceReads,
  last_token: () => lastToken,
  redefine({ name }) {
    tags.get(name).node.handle_semantic_changed();
  },
  remove({ name }) {
    if (tags.has(name)) server.engine.addressSpace.deleteNode(tags.get(name).node);
    tags.delete(name);
  },
  set({ name, raw, status, time }) {
    const tag = tags.get(name);
    // JSON has no NaN, so it comes as text.
    const asIs = tag.type === "String" || Array.isArray(raw);
    const value = asIs ? raw : tag.type === "Boolean" ? Boolean(raw) : Number(raw);
    store(tag, value, status, time ? new Date(time * 1000) : undefined);
  },
  get: ({ name }) => tags.get(name).node.readValue().value.value,
  fault({ name, fault }) {
    tags.get(name).fault = fault;
  },
  land({ name }) {
    for (const apply of tags.get(name).stalled.splice(0)) apply();
  },
  writes: () => writes,
  forget_writes() {
    writes.length = 0;
  },
  sessions: () => server.engine.currentSessionCount,
  async trust({ certificate, user }) {
    const manager = user ? server.userCertificateManager : server.serverCertificateManager;
    await manager.trustCertificate(Buffer.from(certificate, "hex"));
  },
};

async function main() {
  const most = settings.most_per_call;
  const policies = settings.policies.map((name) => SecurityPolicy[name]);
  const modes = (policy) => (policy === SecurityPolicy.None ? ["None"] : ["Sign", "SignAndEncrypt"]);
  server = new OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: settings.port,
    serverInfo: { applicationUri: settings.application_uri },
    certificateFile: settings.certificate_file,
    privateKeyFile: settings.key_file,
    serverCertificateManager: certificates("clients"),
    userCertificateManager: certificates("users"),
    securityPolicies: policies,
    securityModes: [...new Set(policies.flatMap(modes))].map((name) => MessageSecurityMode[name]),
    userManager: { isValidUser: (user, password) => settings.users[user] === password },
    serverCapabilities: {
      minSupportedSampleRate: 20,
      maxMonitoredItemsPerSubscription: settings.most_per_subscription,
      operationLimits: { maxNodesPerRead: most, maxNodesPerWrite: most, maxMonitoredItemsPerCall: most },
    },
  });
  await server.initialize();
  for (const uri of settings.namespaces) server.engine.addressSpace.registerNamespace(uri);
  // Each connection waits for the server's clock to move, which by default takes a second.
  server.engine.addressSpace.findNode("i=2258").minimumSamplingInterval = 50;
  const space = server.engine.addressSpace;
  const level = () => ({ dataType: DataType.Byte, value: habits.service_level });
  space.findNode("i=2267").bindVariable({ get: () => new Variant(level()) }, true);
  folder = space.getOwnNamespace().addFolder(space.rootFolder.objects, { browseName: "Plant" });
  settings.tags.forEach(commands.define);
  actAsGateway();
  server.on("session_activated", (session) => (lastToken = session.userIdentityToken.policyId));
  await server.start();
  for (const endpoint of server.endpoints.flatMap((port) => port.endpointDescriptions()))
    usualTokens.set(endpoint, endpoint.userIdentityTokens);
  console.log("={}");
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const command = JSON.parse(line);
    try {
      console.log("=" + JSON.stringify({ result: await commands[command.do](command) }));
    } catch (error) {
      console.log("=" + JSON.stringify({ error: String(error.stack) }));
    }
  }
  process.exit(0);
}

main().catch((error) => {
  console.log("=" + JSON.stringify({ error: String(error.stack) }));
  process.exit(1);
});
