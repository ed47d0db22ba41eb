import { once } from "node:events";
import { createServer } from "node:net";
import { connect } from "node:tls";
import { BinaryReader } from "@bufbuild/protobuf/wire";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { encodeFrame, FrameDecoder } from "../../codecs/protocols/grpc/frames.ts";
import { HelloReader } from "../../codecs/protocols/raw/client-hello.ts";
import { FrameSplitter, frameOfDatagram } from "../../codecs/protocols/trpc/frame.ts";
import { decodeClose, decodeFeedback, decodeInit } from "../../codecs/protocols/trpc/stream-frames.ts";
import { decodeContent, decodeRequestHead, decodeResponseHead } from "../../codecs/protocols/trpc/unary.ts";
import { BufferList } from "../../codecs/util/buffer-list.ts";
import { listening, registry, STREAM, splitStream, splitUnary, streamFrame, unaryFrame } from "../support/peers.ts";
import { BINARY_WORDS, cuts, damaged, forAll, PATIENT, piecesOf, unlessFailed, unlessRefused } from "./damage.ts";

const LIMIT = 40;
const body = fc.uint8Array({ maxLength: 60, size: "max" }).map((bytes) => Buffer.from(bytes));
const name = fc.string({ unit: "grapheme", maxLength: 8 }).map((text) => Buffer.from(text));
const [uint32, int32] = [fc.nat(2 ** 32 - 1), fc.integer()];
const transInfo = fc.dictionary(fc.stringMatching(/^[a-z-]{0,4}$/), body, { maxKeys: 2 });
const layout = {
  requestId: uint32,
  contentType: fc.nat(200),
  contentEncoding: fc.nat(8),
  attachmentSize: fc.nat(9),
  transInfo,
};
const unary = (type, fields) =>
  fc.tuple(fc.record({ ...layout, ...fields }), body).map(([head, bytes]) => unaryFrame(type, head, bytes));
const requests = unary("RequestProtocol", { func: name, caller: name, timeout: uint32, callType: fc.nat(1) });
const responses = unary("ResponseProtocol", { ret: int32, funcRet: int32, errorMsg: name });
const meta = (type, fields) => fc.record(fields).map((content) => streamFrame(type, 100, content));
const inits = meta(STREAM.init, { requestMeta: fc.record({ func: name, transInfo }), initWindowSize: uint32 });
const closes = meta(STREAM.close, { closeType: fc.nat(1), ret: int32, funcRet: int32, msg: name, transInfo });
const feedbacks = meta(STREAM.feedback, { windowSizeIncrement: uint32 });
const joined = (frames) => fc.array(frames, { minLength: 1, maxLength: 5 }).map((list) => Buffer.concat(list));
const text = (bytes) => Buffer.from(bytes ?? []).toString();

describe("tRPC", PATIENT, () => {
  /** The format read plainly, from all the bytes at once. */
  function plainSplit(bytes) {
    const frames = [];
    for (let rest = bytes; ; ) {
      if (rest.length >= 2 && rest.readUInt16BE() !== 0x0930) return { frames, broken: true };
      if (rest.length < 16) return { frames, broken: false };
      const [total, headEnd] = [rest.readUInt32BE(4), 16 + rest.readUInt16BE(8)];
      const kept = total - headEnd > LIMIT ? headEnd : total;
      if (total < headEnd || rest.length < kept) return { frames, broken: total < headEnd };
      frames.push(rest.subarray(0, kept));
      rest = rest.subarray(total);
    }
  }

  test("a damaged stream gives the same frames, and breaks at the same one, however it is cut", () => {
    forAll(3, damaged(joined(fc.oneof(requests, inits, feedbacks)), BINARY_WORDS), cuts, (bytes, sizes) => {
      const frames = [];
      const splitter = new FrameSplitter(LIMIT, (frame) => frames.push(frame));
      const broken = !unlessRefused(() => piecesOf(bytes, sizes).map((piece) => splitter.push(piece)));
      expect({ frames, broken }).toEqual(plainSplit(bytes));
    });
  });

  test("a datagram is taken only if it is one whole unary frame", () => {
    forAll(3, fc.oneof(requests, inits, damaged(requests, BINARY_WORDS)), (bytes) => {
      const [first] = plainSplit(bytes).frames;
      const isWhole = first?.readUInt32BE(4) === bytes.length && bytes[2] === 0;
      expect(unlessRefused(() => frameOfDatagram(bytes, LIMIT))).toEqual(isWhole ? first : undefined);
    });
  });

  /** Damages what follows the prefix, and keeps the lengths right, so that the damage reaches the decoders. */
  const withDamagedHead = (frames) =>
    frames.chain((frame) => {
      const headEnd = frame[2] === 0 ? 16 + frame.readUInt16BE(8) : frame.length;
      return damaged(fc.constant(frame.subarray(16, headEnd)), BINARY_WORDS, 2).map((head) => {
        const changed = Buffer.concat([frame.subarray(0, 16), head, frame.subarray(headEnd)]);
        changed.writeUInt32BE(changed.length, 4);
        changed.writeUInt16BE(frame[2] === 0 ? head.length : 0, 8);
        return changed;
      });
    });
  const withContent = (decode) => (frame) => {
    const head = decode(frame);
    const { payload, attachment } = decodeContent(frame, head, registry);
    return { ...head, rest: Buffer.concat([payload.bytes, attachment]) };
  };
  const oracleOf = (type, fields) => (frame) => {
    const { head, body: rest } = splitUnary(type, frame);
    return {
      id: head.requestId,
      contentType: head.contentType,
      attachmentSize: head.attachmentSize,
      rest,
      ...fields(head),
    };
  };

  /** protobuf-es reads a known field by its declared type whatever its tag says, and then the two rightly differ. */
  function hasWireTypesAsDeclared(bytes, lengthDelimited) {
    const reader = new BinaryReader(bytes);
    while (reader.pos < reader.len) {
      const [number, type] = reader.tag();
      if (number <= 12 && type !== (lengthDelimited.includes(number) ? 2 : 0)) return false;
      reader.skip(type, number);
    }
    return true;
  }

  test.each([
    [
      "a request's head",
      requests,
      withContent(decodeRequestHead),
      [5, 6, 7, 9],
      oracleOf("RequestProtocol", (head) => ({
        func: text(head.func),
        caller: text(head.caller),
        timeoutMs: head.timeout,
      })),
    ],
    [
      "a response's head",
      responses,
      withContent(decodeResponseHead),
      [6, 8],
      oracleOf("ResponseProtocol", ({ ret, funcRet, errorMsg }) => ({ ret, funcRet, errorMessage: text(errorMsg) })),
    ],
    ["INIT", inits, decodeInit, [1, 2], (frame) => ({ window: splitStream(frame).meta.initWindowSize })],
    [
      "FEEDBACK",
      feedbacks,
      (frame) => ({ increment: decodeFeedback(frame) }),
      [],
      (frame) => ({ increment: splitStream(frame).meta.windowSizeIncrement }),
    ],
    [
      "CLOSE",
      closes,
      decodeClose,
      [3, 5],
      (frame) => {
        const { closeType, ret, funcRet, msg } = splitStream(frame).meta;
        return { isReset: closeType === 1, ret, funcRet, errorMessage: text(msg) };
      },
    ],
  ])("%s is refused, or read as protobuf-es reads it", (_, frames, decode, lengthDelimited, oracle) => {
    let compared = 0;
    forAll(2, withDamagedHead(frames), (frame) => {
      const ours = unlessRefused(() => decode(frame));
      const head = frame.subarray(16, frame[2] === 0 ? 16 + frame.readUInt16BE(8) : undefined);
      const theirs = unlessFailed(() => hasWireTypesAsDeclared(head, lengthDelimited) && oracle(frame));
      if (!ours || !theirs) return;
      compared++;
      expect(ours).toMatchObject(theirs);
    });
    expect(compared).toBeGreaterThan(0);
  });
});

test("damaged gRPC frames come out the same however they are cut, or not at all", PATIENT, () => {
  const frames = fc
    .tuple(fc.constantFrom(0, 1, 2, 128), fc.uint8Array({ maxLength: LIMIT }))
    .map(([flags, bytes]) => encodeFrame(flags, bytes));
  forAll(5, fc.oneof(joined(frames), damaged(joined(frames), BINARY_WORDS)), cuts, (bytes, sizes) => {
    let expected = [];
    for (let rest = bytes; expected && rest.length > 0; ) {
      const end = rest.length < 5 ? Number.POSITIVE_INFINITY : 5 + rest.readUInt32BE(1);
      expected =
        end > Math.min(rest.length, 5 + LIMIT)
          ? undefined
          : [...expected, { flags: rest[0], bytes: rest.subarray(5, end) }];
      rest = rest.subarray(end);
    }
    const decoded = unlessRefused(() => {
      const decoder = new FrameDecoder(LIMIT);
      const all = piecesOf(bytes, sizes).flatMap((piece) => decoder.push(piece));
      decoder.finish();
      return all;
    });
    expect(decoded).toEqual(expected);
  });
});

describe("a TLS hello", PATIENT, () => {
  /** OpenSSL's, with its random parts blanked so that a seed gives the same run. */
  async function realHello(servername, maxVersion) {
    const server = createServer();
    const caller = connect({ port: (await listening(server)).port, host: "127.0.0.1", servername, maxVersion });
    caller.on("error", () => undefined);
    const [record] = await once((await once(server, "connection"))[0], "data");
    caller.destroy();
    return record.fill(0, 11, 43).fill(0, 44, 44 + record[43]);
  }
  const inRecords = (record, sizes) =>
    Buffer.concat(
      piecesOf(record.subarray(5), sizes).flatMap((piece) => [Buffer.of(22, 3, 1, 0, piece.length), piece]),
    );
  function nameIn(pieces) {
    const reader = new HelloReader();
    return pieces.reduce((found, piece) => found ?? reader.push(piece), undefined);
  }

  test.each([
    ["A.example.com", "TLSv1.3", "a.example.com"],
    ["b.example.com", "TLSv1.2", "b.example.com"],
    ["", "TLSv1.3", ""],
  ])(
    "for %j in %s gives its name however it is cut, and when damaged no other kind of text",
    async (servername, version, expected) => {
      const hello = await realHello(servername, version);
      forAll(0.5, cuts, cuts, (records, chunks) => {
        expect(nameIn(piecesOf(inRecords(hello, records), chunks))).toBe(expected);
      });
      forAll(3, damaged(fc.constant(hello), BINARY_WORDS), cuts, (bytes, sizes) => {
        const whole = unlessRefused(() => nameIn([bytes]));
        expect(whole ?? "").toMatch(/^[a-z\d_.-]*$/);
        expect(unlessRefused(() => nameIn(piecesOf(bytes, sizes)))).toBe(whole);
      });
    },
  );
});

test("gathered pieces of any sizes give the bytes that were cut, time after time", PATIENT, () => {
  const gatherer = new BufferList();
  const sizes = fc.array(fc.constantFrom(1, 2, 7, 1000, 3000), { minLength: 1, maxLength: 30, size: "max" });
  forAll(0.5, fc.noBias(fc.nat(9000)), sizes, (length, list) => {
    const bytes = Buffer.from(Array.from({ length }, (_, at) => at % 251));
    for (const piece of piecesOf(bytes, list)) gatherer.add(piece);
    expect([gatherer.size, gatherer.take().equals(bytes)]).toEqual([length, true]);
  });
});
