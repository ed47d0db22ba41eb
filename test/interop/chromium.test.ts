import { afterAll, describe, expect, test } from "vitest";
import { authority } from "../support/certificates.ts";
import { ORDER } from "../support/files.ts";
import { client, demoBackend, exposed, PROBE, route, STREAMS, serveConfig } from "../support/gateway.ts";
import { httpBackend } from "../support/http-backend.ts";
import { launchChromium } from "./browser.ts";

const browser = await launchChromium(afterAll);
const site = await httpBackend(
  (_, response) => response.setHeader("content-type", "text/html").end("<title>page</title>"),
  afterAll,
);

const { cert, key } = await (await authority("chromium")).issue("localhost");

describe.each([
  ["trpc", "http/1.1"],
  ["grpc", "http/1.1"],
  ["trpc", "h2"],
  ["grpc", "h2"],
])("a page in Chromium, to %s by %s", async (protocol, version) => {
  // A browser speaks HTTP/2 only over TLS.
  const secure = version === "h2" ? "s" : "";
  const backend = await demoBackend(protocol, afterAll);
  const config = {
    listener: secure ? { tls_cert: "cert.pem", tls_key: "key.pem" } : {},
    router: [route("/", "site")],
    client: [client("site", "fasthttp", site.port), client("api", protocol, backend.port, exposed)],
  };
  const { port } = await serveConfig(config, { files: { "cert.pem": cert, "key.pem": key }, whenDone: afterAll });
  const page = await browser.newPage({ ignoreHTTPSErrors: true });
  await page.goto(`http${secure}://127.0.0.1:${port}/`);

  test("the page comes by that version", async () =>
    expect(await page.evaluate(() => performance.getEntriesByType("navigation")[0].nextHopProtocol)).toBe(version));

  test("200 calls at once, beside 2 MB each way and calls that are given up", async () => {
    const seen = await page.evaluate(async (probe) => {
      const headers = { "content-type": "application/json" };
      const post = (method, note, signal) =>
        fetch(`${probe}/${method}`, { method: "POST", headers, body: JSON.stringify(note), signal });
      const text = Array.from({ length: 110_000 }, Math.random).join("");
      const givenUp = [1, 2, 3].map(() =>
        post("Sleep", { count: 5000 }, AbortSignal.timeout(100)).catch(({ name }) => name),
      );
      const large = post("Echo", { text });
      const small = Array.from(
        { length: 200 },
        async (_, count) => (await (await post("Echo", { count })).json()).count,
      );
      return {
        givenUp: await Promise.all(givenUp),
        isWhole: (await (await large).json()).text === text,
        counts: await Promise.all(small),
      };
    }, PROBE);
    expect(seen).toEqual({ givenUp: Array(3).fill("TimeoutError"), isWhole: true, counts: [...Array(200).keys()] });
  });

  test("fetch, with a compressed reply and with an error", async () => {
    const post = (path, body) =>
      page.evaluate(
        async ([path, body]) => {
          const response = await fetch(path, { method: "POST", headers: { "content-type": "application/json" }, body });
          return [response.status, response.headers.get("content-encoding"), await response.text()];
        },
        [path, body],
      );
    expect(await post(`${PROBE}/EchoOrder`, ORDER.toString())).toEqual([200, "gzip", ORDER.toString()]);
    expect(await post(`${PROBE}/Fail`, '{"code":41,"framework":true,"message":"谁"}')).toEqual([
      401,
      null,
      expect.stringContaining("谁"),
    ]);
  });

  test.each([
    ["tick", "end"],
    ["fail", "error"],
  ])("EventSource, with the text %s", async (text, ending) => {
    const events = await page.evaluate(
      (url) =>
        new Promise((resolve) => {
          const [source, seen] = [new EventSource(url), []];
          source.onmessage = ({ data }) => seen.push(JSON.parse(data).count);
          for (const name of ["end", "error"])
            source.addEventListener(name, ({ data }) => resolve([...seen, data && name], source.close()));
        }),
      `${STREAMS}/Count?count=2&text=${text}`,
    );
    expect(events).toEqual([1, 2, ending]);
  });

  test("WebSocket", async () => {
    const events = await page.evaluate(
      (url) =>
        new Promise((resolve) => {
          const [socket, seen] = [new WebSocket(url), []];
          socket.onopen = () => socket.send('{"count":1}');
          socket.onmessage = ({ data }) => socket.send(seen.push(JSON.parse(data).count) < 2 ? '{"count":2}' : "");
          socket.onclose = ({ code }) => resolve([...seen, code]);
        }),
      `ws${secure}://127.0.0.1:${port}${STREAMS}/Chat`,
    );
    expect(events).toEqual([1, 2, 1000]);
  });
});
