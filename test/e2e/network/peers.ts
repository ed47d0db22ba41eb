import { createSocket } from "node:dgram";
import { once } from "node:events";
import { connect } from "node:net";
import { onTestFinished } from "vitest";

/** `ended` gives "end" after a clean close, and otherwise the error's code. */
export function watched(socket) {
  onTestFinished(() => socket.destroy());
  const seen = { socket, text: "" };
  socket.on("data", (chunk) => {
    seen.text += chunk;
  });
  seen.ended = new Promise((resolve) =>
    socket.on("end", () => resolve("end")).on("error", ({ code }) => resolve(code)),
  );
  return seen;
}

export const dial = (port) => watched(connect({ port, host: "127.0.0.1", allowHalfOpen: true }));

/** A UDP socket on loopback, with what it has received. `answer` returns the datagrams to send back. */
export async function udpPeer(answer = () => [], whenDone = onTestFinished, port = 0) {
  const socket = createSocket("udp4");
  const received = [];
  socket.on("message", (datagram, sender) => {
    received.push(datagram);
    for (const reply of answer(datagram, sender)) socket.send(reply, sender.port, sender.address);
  });
  await once(socket.bind(port, "127.0.0.1"), "listening");
  whenDone(() => void socket.close());
  const send = (to, datagram) => socket.send(datagram, to, "127.0.0.1");
  const ask = async (to, datagram) => {
    send(to, datagram);
    return (await once(socket, "message"))[0];
  };
  return { socket, port: socket.address().port, received, send, ask };
}
