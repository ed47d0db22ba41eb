import { createSocket } from "node:dgram";
import { once } from "node:events";

const A = 1;

/** A name server on loopback with the A records in `records`, by name. While `failing`, it answers SERVFAIL. */
export async function fakeDns(whenDone) {
  const socket = createSocket("udp4");
  const server = { records: new Map(), failing: false };
  socket.on("message", (query, { port, address }) => {
    const labels = [];
    let end = 12;
    for (; query[end] !== 0; end += query[end] + 1)
      labels.push(query.toString("latin1", end + 1, end + 1 + query[end]));
    const known = server.records.get(labels.join(".").toLowerCase());
    const hosts = query.readUInt16BE(end + 1) === A && !server.failing ? (known ?? []) : [];
    const outcome = server.failing ? 2 : known ? 0 : 3;
    const head = Buffer.from([query[0], query[1], 0x81, 0x80 | outcome, 0, 1, 0, hosts.length, 0, 0, 0, 0]);
    const record = (host) => Buffer.from([0xc0, 12, 0, A, 0, 1, 0, 0, 0, 0, 0, 4, ...host.split(".").map(Number)]);
    socket.send([head, query.subarray(12, end + 5), ...hosts.map(record)], port, address);
  });
  await once(socket.bind(0, "127.0.0.1"), "listening");
  whenDone(() => socket.close());
  return Object.assign(server, { address: `127.0.0.1:${socket.address().port}` });
}
