import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { connect } from "node:http2";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { afterAll, describe, expect, onTestFinished, test } from "vitest";
import { authority } from "../../support/certificates.ts";
import { NOTE } from "../../support/files.ts";
import { client, demoBackend, exposed, PROBE, route, STREAMS, send, serveConfig } from "../../support/gateway.ts";

const [trusted, stranger] = [await authority("trusted"), await authority("stranger")];
const pairs = {
  a: await trusted.issue("a.example"),
  b: await trusted.issue("*.b.example"),
  user: await trusted.issue("user"),
};
const files = { "ca.pem": trusted.ca, "stranger.pem": stranger.ca };
for (const [name, { cert, key }] of Object.entries(pairs))
  Object.assign(files, { [`${name}.crt`]: cert, [`${name}.key`]: key });
const pem = (name) => ({ tls_cert: `${name}.crt`, tls_key: `${name}.key` });

const backend = await demoBackend("trpc", afterAll);
const secured = (listeners, whenDone) =>
  serveConfig(
    {
      listeners,
      router: [route("/only", "demo", { https_only: true, rewrite: `${PROBE}/Echo` })],
      client: [client("demo", "trpc", backend.port, exposed)],
    },
    { files, whenDone },
  );
const mutual = { ...pem("a"), ca_cert: "ca.pem" };
const { ports } = await secured(
  [{ ...pem("a"), certificates: [pem("b")] }, mutual, { ...mutual, protocol: "trpc" }],
  afterAll,
);
const echo = (port, tls, path = `${PROBE}/Echo`) => send(port, path, { body: NOTE, tls: { ca: trusted.ca, ...tls } });

describe("listeners", () => {
  test.each([
    ["a.example", "a.example"],
    ["x.b.example", "*.b.example"],
    [undefined, "a.example"],
  ])("the name %s gets the certificate for %s", async (servername, subject) => {
    expect(await echo(ports[0], { servername }, "/only")).toMatchObject({
      bytes: NOTE,
      certificate: { subject: { CN: subject } },
    });
  });

  test("ALPN offers HTTP/2", async () => {
    const session = connect(`https://127.0.0.1:${ports[0]}`, { ca: trusted.ca });
    onTestFinished(() => session.destroy());
    await once(session, "connect");
    expect([session.alpnProtocol, await text(session.request({ ":path": "/api/hello" }))]).toEqual([
      "h2",
      '{"greeting":"Hello, world!"}',
    ]);
  });

  test("mutual TLS admits only the authority's certificates", async () => {
    expect((await echo(ports[1], { ...pairs.user, servername: "a.example" })).status).toBe(200);
    await expect(echo(ports[1], {})).rejects.toThrow();
    await expect(echo(ports[1], await stranger.issue("user"))).rejects.toThrow();
  });

  test("a renewed certificate is served without a restart, and half a pair is not", async () => {
    const { port, folder, logs } = await secured([pem("a")], onTestFinished);
    const subject = async () => (await echo(port, {})).certificate.subject.CN;
    writeFileSync(join(folder, "a.crt"), pairs.b.cert);
    await expect.poll(() => logs().at(-1).msg, { timeout: 5000 }).toContain("not a certificate and its key");
    expect(await subject()).toBe("a.example");
    writeFileSync(join(folder, "a.key"), pairs.b.key);
    await expect.poll(subject, { timeout: 5000 }).toBe("*.b.example");
  });
});

test.each([
  ["trpc", 2],
  ["grpc", 1],
  ["fasthttp", 1],
  ["http", 1],
])("TLS to a %s backend", async (protocol, index) => {
  const variants = {
    file: [{ ca_cert: "stranger.pem:ca.pem", ...pem("user") }, 200],
    named: [{ ca_cert: "ca.pem", tls_server_name: "a.example", ...pem("user") }, 200],
    none: [{ ca_cert: "none", ...pem("user") }, 200],
    root: [{ ca_cert: "root", ...pem("user") }, 503],
    misnamed: [{ ca_cert: "ca.pem", tls_server_name: "c.example", ...pem("user") }, 503],
    anonymous: [{ ca_cert: "ca.pem" }, 503],
  };
  const names = Object.keys(variants);
  const gateway = await serveConfig(
    {
      router: names.map((name) => route(`/${name}/`, name, { strip_path: true })),
      client: names.map((name) => client(name, protocol, ports[index], { proto: exposed.proto, ...variants[name][0] })),
    },
    { files },
  );
  for (const name of names)
    expect([name, (await gateway.send(`/${name}${PROBE}/Echo`, { body: NOTE })).status]).toEqual([
      name,
      variants[name][1],
    ]);
  if (protocol.endsWith("rpc"))
    expect((await gateway.send(`/file${STREAMS}/Count?count=1`)).text).toBe('{"result":{"text":"","count":1}}\n');
});
