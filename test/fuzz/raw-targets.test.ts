import { once } from "node:events";
import { connect, createServer } from "node:net";
import { buffer } from "node:stream/consumers";
import { setImmediate as turn } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { createHttp1Server } from "../../codecs/transport/http1/server.ts";
import { percentEncodeHighBytes } from "../../codecs/util/percent.ts";
import { listening } from "../support/peers.ts";
import { cuts, forAllAsync, PATIENT, piecesOf } from "./damage.ts";

const text = (words, maxLength) => fc.array(fc.constantFrom(...words), { maxLength }).map((list) => list.join(""));
/** Bodies end in what could pass for the start of the next request. */
const body = text(["GET /\xe4 HTTP/1.1\r\n", "\r\n", "\xe4", " ", "PUT", "P", "x"], 4);
const framing = fc.oneof(
  fc.constant("\r\n"),
  body.map((bytes) => `content-length: ${bytes.length}\r\n\r\n${bytes}`),
  body.map((bytes) => `transfer-encoding: chunked\r\n\r\n${(bytes.length + 1).toString(16)}\r\n${bytes}.\r\n0\r\n\r\n`),
);
const request = fc.record({
  verb: fc.constantFrom("GET ", "POST ", "PATCH ", "\r\nPUT  "),
  target: text(["\xe4\xb8\xad", "\xff", "?", "/", "%", "a", "#"], 6),
  framing,
});

test(
  "requests with raw bytes in their targets, however they are cut, are read as the escaped ones are",
  PATIENT,
  async () => {
    const state = { options: { idleMs: 60_000, maxHeaderBytes: 32_768 }, closing: false };
    const http = createHttp1Server(state, {
      async serve(wire) {
        const seen = Buffer.from(
          JSON.stringify([wire.verb, wire.url, wire.rawHeaders, (await buffer(wire.body)).toString("latin1")]),
        );
        wire.respond(200, ["date", "none", "content-length", String(seen.length)], seen);
      },
      refusalOf: () => ({ status: 400, headers: [], body: Buffer.alloc(0) }),
    });
    const { port } = await listening(createServer({ noDelay: true }, (socket) => http.accept(socket, {})));
    const answersTo = async (pieces) => {
      const socket = connect({ port, host: "127.0.0.1", noDelay: true });
      const answers = buffer(socket);
      await once(socket, "connect");
      for (const piece of pieces) {
        socket.write(piece);
        await turn().then(turn);
      }
      return (await answers).toString("latin1");
    };

    await forAllAsync(0.5, fc.array(request, { minLength: 1, maxLength: 4 }), cuts, async (requests, sizes) => {
      const bytesOf = (write) => {
        const texts = requests.map(
          ({ verb, target, framing }) => `${verb}/${write(target)} HTTP/1.1\r\nhost: \xe4\r\n${framing}`,
        );
        return Buffer.from(`${texts.join("")}GET / HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n`, "latin1");
      };
      const expected = await answersTo([bytesOf(percentEncodeHighBytes)]);
      expect(expected.match(/HTTP\/1.1 200/g)).toHaveLength(requests.length + 1);
      expect(await answersTo(piecesOf(bytesOf(String), sizes))).toBe(expected);
    });
  },
);
