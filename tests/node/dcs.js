// A strict DCS on node-opcua, driven by tests/support/dcs.py: `node dcs.js SETTINGS.json`.
// It takes one JSON command a line on stdin, answers each on a line that starts with "=", and ends with stdin.
"use strict";
const fs = require("fs");
const path = require("path");
const readline = require("readline");
const { OPCUAServer } = require("node-opcua-server");
const { OPCUACertificateManager } = require("node-opcua-certificate-manager");
const { MessageSecurityMode, SecurityPolicy } = require("node-opcua-secure-channel");
const { StatusCodes } = require("node-opcua-status-code");
const { DataType } = require("node-opcua-variant");

const settings = JSON.parse(fs.readFileSync(process.argv[2], "utf8"));
const tags = new Map();
const writes = [];
let server;

function certificates(name) {
  const rootFolder = path.join(settings.folder, name);
  return new OPCUACertificateManager({ rootFolder, automaticallyAcceptUnknownCertificate: false });
}

function store(tag, value, status = "Good", time = undefined) {
  tag.node.setValueFromSource({ dataType: DataType[tag.type], value }, StatusCodes[status], time);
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
  writes.push({ signal: tag.name, raw: value, type: DataType[dataType], status, time: Date.now() / 1000 });
  const apply = () => store(tag, clamp === undefined ? value : Math.min(value, clamp));
  if (stall) {
    tag.stalled.push(apply);
    return;
  }
  if (status.startsWith("Good") && !ignore) delay ? setTimeout(apply, delay * 1000) : apply();
  answer(null, StatusCodes[status]);
}

const commands = {
  define({ name, id, type, writable, raw }) {
    commands.remove({ name });
    const space = server.engine.addressSpace;
    const access = writable ? "CurrentRead | CurrentWrite" : "CurrentRead";
    const node = space.getNamespace(Number(/^ns=(\d+)/.exec(id)[1])).addVariable({
      nodeId: id,
      browseName: name,
      dataType: type,
      accessLevel: access,
      userAccessLevel: access,
      minimumSamplingInterval: 0,
    });
    const tag = { name, node, type, writable, fault: {}, stalled: [] };
    node.writeAttribute = (context, request, answer) => write(tag, request, answer);
    tags.set(name, tag);
    store(tag, raw);
  },
  remove({ name }) {
    if (tags.has(name)) server.engine.addressSpace.deleteNode(tags.get(name).node);
    tags.delete(name);
  },
  set({ name, raw, status, time }) {
    const tag = tags.get(name);
    // JSON has no NaN, so it comes as text.
    const value = tag.type === "Boolean" ? Boolean(raw) : tag.type === "String" ? raw : Number(raw);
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
  const mode = (policy) => MessageSecurityMode[policy === SecurityPolicy.None ? "None" : "SignAndEncrypt"];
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
    securityModes: [...new Set(policies.map(mode))],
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
  settings.tags.forEach(commands.define);
  await server.start();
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
