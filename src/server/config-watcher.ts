import type { Log } from "../../codecs/core/index.ts";
import { RouteWatcher } from "../upstream/discovery/route-watcher.ts";
import { type FilesRead, FileWatcher } from "./file-watcher.ts";
import type { Plan } from "./plan.ts";

/** Asks for a reload when a source of the configuration changes: a file, or the routes in etcd. */
export class ConfigWatcher {
  private readonly files: FileWatcher;
  private readonly routes: RouteWatcher;
  private pathsInUse: ReadonlySet<string> = new Set();
  private isStopped: boolean = false;

  constructor(log: Log, reload: () => Promise<unknown>) {
    this.files = new FileWatcher(reload);
    this.routes = new RouteWatcher(log, reload);
  }

  /** Watches the sources of a configuration that has come into force. */
  follow({ configuration }: Plan, read: FilesRead): void {
    if (this.isStopped) return;
    this.pathsInUse = read.paths;
    this.files.watch(read);
    this.routes.watch(configuration);
  }

  /** Watches the files of a refused configuration as well as those in use, since a change to either may mend it. */
  followRefused(read: FilesRead): void {
    if (!this.isStopped) this.files.watch({ ...read, paths: new Set([...this.pathsInUse, ...read.paths]) });
  }

  stop(): void {
    this.isStopped = true;
    this.files.stop();
    this.routes.stop();
  }
}
