import { X509Certificate } from "node:crypto";
import { resolve } from "node:path";
import { createSecureContext, rootCertificates } from "node:tls";
import { type Certificate, type ClientTls, messageOf, type ServerTls } from "../../codecs/core/index.ts";
import { displayPath, ProblemFound, type Problems } from "../files/problems.ts";
import type { Located, Locator } from "./document.ts";
import type { ClientEntry, ListenerEntry } from "./keys.ts";

export function serverTlsOf(entry: Located<ListenerEntry>, problems: Problems): ServerTls | undefined {
  const { at, ca_cert: authority } = entry;
  const certificates = [
    ...(entry.tls_cert || entry.tls_key ? [readCertificate(entry.tls_cert, entry.tls_key, at, problems)] : []),
    ...(entry.certificates ?? []).map((pair, index) =>
      readCertificate(pair.tls_cert, pair.tls_key, at.in("certificates", index), problems),
    ),
  ];
  if (certificates.length === 0) {
    if (authority)
      problems.warn(
        at.in("ca_cert"),
        "ca_cert does nothing without tls_cert and tls_key, so this listener is not secured",
      );
    return undefined;
  }
  if (!authority || authority === "none") return { certificates, clientAuthorities: undefined };
  return {
    certificates,
    clientAuthorities: authority === "root" ? rootCertificates : readAuthorities(authority, at, problems),
  };
}

export function clientTlsOf(entry: Located<ClientEntry>, problems: Problems): ClientTls | undefined {
  const { at, ca_cert: authority } = entry;
  if (!authority) {
    if (entry.tls_cert)
      problems.warn(at.in("tls_cert"), "TLS is off until ca_cert is set; set it to root, none or a file");
    return undefined;
  }
  const keys = splitPaths(entry.tls_key ?? "");
  const certificates = splitPaths(entry.tls_cert ?? "").map((cert, index) =>
    readCertificate(cert, keys[index], at, problems),
  );
  const authorities =
    authority === "none" || authority === "root" ? undefined : readAuthorities(authority, at, problems);
  return { authorities, verify: authority !== "none", certificates, serverName: entry.tls_server_name || undefined };
}

/** At colons, but not at a drive letter's. */
function splitPaths(list: string): string[] {
  return list.split(/:(?!\\)/).filter(Boolean);
}

function readAuthorities(list: string, at: Locator, problems: Problems): string[] {
  return splitPaths(list).map((path) => {
    const pem = readPem(path, at.in("ca_cert"), problems);
    try {
      new X509Certificate(pem);
    } catch {
      throw new ProblemFound(at.in("ca_cert"), `${path} holds no certificate in PEM form`);
    }
    return pem;
  });
}

export function readCertificate(
  certPath: string | undefined,
  keyPath: string | undefined,
  at: Locator,
  problems: Problems,
): Certificate {
  if (!certPath || !keyPath)
    throw new ProblemFound(at.in(certPath ? "tls_cert" : "tls_key"), "tls_cert and tls_key go together; set both");
  const certificate = {
    cert: readPem(certPath, at.in("tls_cert"), problems),
    key: readPem(keyPath, at.in("tls_key"), problems),
  };
  try {
    new X509Certificate(certificate.cert);
    if (!certificate.key.includes("PRIVATE KEY")) throw new Error("the key file holds no private key");
    createSecureContext(certificate);
  } catch (thrown) {
    throw new ProblemFound(
      at.in("tls_cert"),
      `${certPath} and ${keyPath} are not a certificate and its key, in PEM form (${messageOf(thrown)})`,
    );
  }
  return certificate;
}

/** tRPC-Go starts from the working folder. A file that is not there is looked for beside the configuration. */
export function readPem(path: string, at: Locator, problems: Problems): string {
  const file = problems.inputs.exists(resolve(path)) ? resolve(path) : resolve(at.folder, path);
  problems.pathsRead.add(file);
  try {
    return problems.inputs.text(file).content;
  } catch (thrown) {
    throw new ProblemFound(at, `cannot read ${displayPath(file)}: ${messageOf(thrown)}`);
  }
}
