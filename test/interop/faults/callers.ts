// Callers that keep their connections, and are cheap enough to make most of the calls.
// As those of test/support/fleet-callers.ts, each resolves to its notes and its status; these add the tRPC code and the error's text.
import { Agent, request } from "node:http";
import { connect as connectHttp2 } from "node:http2";
import { connect } from "node:net";
import { statusOfCode, statusOfNumber } from "../../../codecs/core/status.ts";
import { decodeNote, encodeNote, plainNote } from "../../support/grpc-js.ts";
import { onFrames, STREAM, splitStream, splitUnary, streamFrame, unaryFrame } from "../../support/peers.ts";
import { grpcFrame, grpcHeaders } from "../../support/raw.ts";

const ignore = () => undefined;

function jsonCaller(port) {
  const agent = new Agent({ keepAlive: true });
  const call = ({ path, notes, timeoutMs, signal }) =>
    new Promise((resolve) => {
      const headers = {
        "content-type": notes.length > 1 ? "application/x-ndjson" : "application/json",
        "trpc-timeout": timeoutMs,
      };
      const cut = () => resolve({ notes: [], status: signal.aborted ? "CANCELLED" : "cut" });
      const read = (response) => {
        let text = "";
        response.on("error", cut).on("data", (chunk) => {
          text += chunk;
        });
        response.on("end", () => {
          const lines = text
            .trim()
            .split("\n")
            .map((line) => JSON.parse(line));
          const error = response.statusCode === 200 ? lines.at(-1).error && lines.pop().error : lines.pop();
          resolve({ status: "OK", ...error, notes: lines.map((line) => plainNote(line.result ?? line)) });
        });
      };
      request({ host: "127.0.0.1", port, path, method: "POST", agent, headers, signal }, read)
        .on("error", cut)
        .end(notes.map((note) => JSON.stringify(note)).join("\n"));
    });
  return { call, close: () => agent.destroy() };
}

function grpcCaller(port) {
  const session = connectHttp2(`http://127.0.0.1:${port}`);
  const call = ({ path, notes, timeoutMs, signal }) =>
    new Promise((resolve) => {
      const stream = session
        .request(grpcHeaders(path, { "grpc-timeout": `${timeoutMs}m` }), { signal })
        .on("error", ignore);
      const [headers, chunks] = [{}, []];
      const add = (more) => Object.assign(headers, more);
      stream
        .on("response", add)
        .on("trailers", add)
        .on("data", (chunk) => chunks.push(chunk));
      stream.on("close", () => {
        if (signal.aborted) return resolve({ notes: [], status: "CANCELLED" });
        const replies = [];
        for (let rest = Buffer.concat(chunks); rest.length > 0; rest = rest.subarray(5 + rest.readUInt32BE(1)))
          replies.push(decodeNote(rest.subarray(5, 5 + rest.readUInt32BE(1))));
        const number = Number(headers["grpc-status"]);
        const status = number === 0 ? "OK" : statusOfNumber(number);
        resolve({ notes: replies, status, code: Number(headers["trpc-ret"]), message: headers["grpc-message"] });
      });
      stream.end(Buffer.concat(notes.map((note) => grpcFrame(encodeNote(note)))));
    });
  return { call, close: () => session.destroy() };
}

/** On one connection, where a second end of a call would show as a frame that no one waits for. */
function trpcCaller(port, complain) {
  const socket = connect({ port, host: "127.0.0.1", noDelay: true });
  const open = new Map();
  const end = (id, { ret, funcRet }, text) => {
    const { resolve, replies } = open.get(id);
    open.delete(id);
    resolve({
      notes: replies,
      status: ret || funcRet ? statusOfCode(ret) : "OK",
      code: ret,
      message: String(Buffer.from(text)),
    });
  };
  onFrames(socket, (frame) => {
    const id = frame.readUInt32BE(10);
    if (!open.has(id)) return complain(`a tRPC frame came after the end of call ${id}`);
    const { notes, replies } = open.get(id);
    if (frame[2] === 0) {
      const { head, body } = splitUnary("ResponseProtocol", frame);
      if (body.length > 0) replies.push(decodeNote(body));
      return end(id, head, head.errorMsg);
    }
    const { type, meta, bytes } = splitStream(frame);
    if (type === "data") replies.push(decodeNote(bytes));
    else if (type === "close") end(id, meta, meta.msg);
    else if (type === "init" && meta.responseMeta.ret) end(id, meta.responseMeta, meta.responseMeta.errorMsg);
    else if (type === "init")
      socket.write(
        Buffer.concat([
          ...notes.map((note) => streamFrame(STREAM.data, id, encodeNote(note))),
          streamFrame(STREAM.close, id, {}),
        ]),
      );
  });
  const call = ({ id, path, notes, timeoutMs }) =>
    new Promise((resolve) => {
      open.set(id, { notes, replies: [], resolve });
      const func = Buffer.from(path);
      socket.write(
        notes.length > 1
          ? streamFrame(STREAM.init, id, { requestMeta: { func } })
          : unaryFrame("RequestProtocol", { requestId: id, func, timeout: timeoutMs }, encodeNote(notes[0])),
      );
    });
  return { call, close: () => socket.destroy() };
}

export const connectCallers = ([port, trpcPort], complain) => ({
  JSON: jsonCaller(port),
  gRPC: grpcCaller(port),
  tRPC: trpcCaller(trpcPort, complain),
});
