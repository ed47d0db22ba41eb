import { folderWith } from "./files.ts";
import { serve } from "./gateway.ts";

/** Serves one of a page's files. Each port that the page names gives way to the one in `ports`, or to any. */
export function serveExample(files, name, ports) {
  const cwd = folderWith(Object.fromEntries(Object.entries(files).map(([key, text]) => [key, withPorts(text, ports)])));
  return serve(["--conf", name], { cwd });
}

export const withPorts = (text, ports) => text.replace(/\b(80\d\d|2379|5353)\b/g, (port) => ports[port] ?? 0);

export const portsOf = ({ a, b, c }) => ({ 8001: a.port, 8002: b.port, 8003: c.port });
