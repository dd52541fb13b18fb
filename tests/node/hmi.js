// An HMI on node-opcua: `node hmi.js SETTINGS.json`. It prints what it saw as JSON, on a line that starts with "=".
"use strict";
const fs = require("fs");
const { AddressSpace, PseudoSession } = require("node-opcua-address-space");
const { generateAddressSpace } = require("node-opcua-address-space/nodeJS");
const { OPCUACertificateManager } = require("node-opcua-certificate-manager");
const ua = require("node-opcua-client");
const { nodesets } = require("node-opcua-nodesets");

const settings = JSON.parse(fs.readFileSync(process.argv[2], "utf8"));
const { AttributeIds, DataType } = ua;
const VALUE = AttributeIds.Value;
let ours;

async function until(condition) {
  while (!condition()) await new Promise((resolve) => setTimeout(resolve, 20));
}

/** The value of a property, in a form that is the same whether it came over the wire or from a file. */
function plain(name, value) {
  if (name === "EURange") return [value.low, value.high];
  if (name === "EngineeringUnits") return [value.displayName.text, value.unitId];
  return value.map((argument) => [argument.name, argument.dataType.value]);
}

/** Every node of ours that can be reached from Objects, by its string id. */
async function browse(session, namespace) {
  const found = {};
  for (let level = ["i=85"]; level.length;) {
    const asked = level.map((nodeId) => ({
      nodeId,
      referenceTypeId: "i=33",
      includeSubtypes: true,
      resultMask: 63,
    }));
    const children = (await session.browse(asked)).flatMap((result) => result.references);
    const mine = children.filter((child) => child.nodeId.namespace === namespace);
    level = mine.map((child) => child.nodeId);
    const read = (attributeId) =>
      mine.length ? session.read(level.map((nodeId) => ({ nodeId, attributeId }))) : [];
    const [values, types, ranks] = await Promise.all(
      [VALUE, AttributeIds.DataType, AttributeIds.ValueRank].map(read),
    );
    mine.forEach(({ nodeId, browseName, nodeClass, typeDefinition }, index) => {
      const entry = { name: browseName.name, nodeClass, definition: typeDefinition.value };
      if (nodeClass === ua.NodeClass.Variable)
        entry.type = [types[index].value.value.value, ranks[index].value.value];
      if (typeDefinition.value === 68) entry.value = plain(browseName.name, values[index].value.value);
      found[nodeId.value] = entry;
    });
  }
  return found;
}

async function importNodeSet() {
  const space = AddressSpace.create();
  await generateAddressSpace(space, [nodesets.standard, settings.nodeset]);
  return browse(new PseudoSession(space), space.getNamespaceIndex("urn:sitepilot"));
}

async function subscribe(session, seen) {
  const subscription = await session.createSubscription2({
    requestedPublishingInterval: 50,
    publishingEnabled: true,
  });
  const monitor = (nodeId, attributeId, more) =>
    subscription.monitor(
      { nodeId, attributeId },
      { samplingInterval: 0, queueSize: 100, ...more },
      ua.TimestampsToReturn.Both,
    );
  const filter = ua.constructEventFilter(["SourceName", "Message", "Severity"]);
  const events = await monitor("i=2253", AttributeIds.EventNotifier, { filter });
  events.on("changed", ([kind, message, severity]) =>
    seen.events.push([kind.value, message.value.text, severity.value]),
  );
  const advice = await monitor(ours(`Areas.${settings.area}.Advice`), VALUE);
  advice.on("changed", (data) =>
    seen.advice.push([data.value.value, data.statusCode.name, data.sourceTimestamp]),
  );
  await until(() => seen.advice.length);
}

async function enter(session) {
  const prediction = `Utilities.${settings.utility}.Prediction`;
  const inputArguments = [
    { dataType: DataType.Float, value: settings.available },
    { dataType: DataType.Int32, value: settings.hours },
    { dataType: DataType.Double, value: 0 },
    { dataType: DataType.String, value: "step" },
    { dataType: DataType.String, value: "from the HMI" },
  ];
  const result = await session.call({
    objectId: ours(prediction),
    methodId: ours(`${prediction}.Enter`),
    inputArguments,
  });
  return result.statusCode.name;
}

function write(session) {
  const value = { value: { dataType: DataType.Double, value: 1 } };
  const request = { nodeId: ours(`Areas.${settings.area}.Advice`), attributeId: VALUE, value };
  return session.write(request).then(
    (status) => status.name,
    (error) => error.message,
  );
}

async function main() {
  const client = ua.OPCUAClient.create({
    securityMode: ua.MessageSecurityMode.SignAndEncrypt,
    securityPolicy: ua.SecurityPolicy.Basic256Sha256,
    clientCertificateManager: new OPCUACertificateManager({
      rootFolder: settings.folder,
      automaticallyAcceptUnknownCertificate: true,
    }),
    connectionStrategy: { maxRetry: 0 },
  });
  await client.connect(settings.endpoint);
  const logIn = ([userName, password]) =>
    client.createSession({ type: ua.UserTokenType.UserName, userName, password });
  const seen = { advice: [], events: [] };

  // The server allows one session on a connection, so the viewer leaves before the operator comes.
  const viewer = await logIn(settings.viewer);
  const namespace = (await viewer.readNamespaceArray()).indexOf("urn:sitepilot");
  ours = (id) => `ns=${namespace};s=${id}`;
  seen.browsed = await browse(viewer, namespace);
  seen.viewer = { call: await enter(viewer), write: await write(viewer) };
  seen.viewer.predicted = (
    await viewer.read({ nodeId: ours(`Utilities.${settings.utility}.Prediction.Active`), attributeId: VALUE })
  ).value.value;
  await viewer.close();

  const operator = await logIn(settings.operator);
  await subscribe(operator, seen);
  seen.operator = { call: await enter(operator), write: await write(operator) };
  await until(
    () => seen.advice.at(-1)[0] < settings.below && seen.events.some(([kind]) => kind === "advice"),
  );
  await operator.close();
  await client.disconnect();

  seen.imported = await importNodeSet();
  process.stdout.write(`\n=${JSON.stringify(seen)}\n`, () => process.exit(0));
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
