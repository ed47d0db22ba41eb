import { generate } from "selfsigned";

const EC = { keyType: "ec", algorithm: "sha256" };

/** An authority, which `issue`s certificates for names and for 127.0.0.1. */
export async function authority(name) {
  const extensions = [
    { name: "basicConstraints", cA: true },
    { name: "keyUsage", keyCertSign: true },
  ];
  const root = await generate([{ name: "commonName", value: name }], { ...EC, extensions });
  const issue = async (host) => {
    const altNames = [
      { type: 2, value: host },
      { type: 7, ip: "127.0.0.1" },
    ];
    const leaf = await generate([{ name: "commonName", value: host }], {
      ...EC,
      ca: { key: root.private, cert: root.cert },
      extensions: [{ name: "subjectAltName", altNames }],
    });
    return { cert: leaf.cert, key: leaf.private };
  };
  return { ca: root.cert, issue };
}
