import {
  BridgeError,
  type HttpReply,
  type Metadata,
  merged,
  NO_METADATA,
  type StreamReply,
  type UnaryReply,
  withKeys,
  withoutKeys,
} from "../../../codecs/core/index.ts";
import {
  DETAILS_KEY,
  type HeaderFilter,
  isForwardedFor,
  isSetCookie,
  replyFilterOf,
  withoutTransInfoKeys,
} from "../../../codecs/protocols/index.ts";
import { mapFailure } from "../../../codecs/util/index.ts";
import type { ListenerPlan } from "../../config/listeners.ts";
import type { CallContext, Outcome } from "../context.ts";
import type { Phase, RouteParts } from "../phase.ts";

const SUCCESS_STATUS: RegExp = /^[23]\d\d$/;

/** Decides what a caller gets of a backend's metadata, and the status that it chooses. What plugins add is not filtered. */
export function filterReply({ handler, listener }: RouteParts): Phase | undefined {
  if (handler === undefined || handler.client.back.raw !== undefined) return undefined;
  const filter = new ReplyFilter(listener, handler.policy.status);
  return {
    name: "filterReply",
    response(context: CallContext): Outcome | undefined {
      const { outcome } = context;
      if (outcome === undefined) return undefined;
      if (outcome instanceof BridgeError) return filter.failure(outcome, context);
      if (outcome.kind === "unary")
        return outcome.metadata.size + outcome.trailers.size === 0 ? undefined : filter.unary(outcome, context);
      return outcome.kind === "stream" ? filter.stream(outcome, context) : filter.relayed(outcome);
    },
  };
}

class ReplyFilter {
  /** Set if all metadata outside it is dropped. */
  private readonly listed: HeaderFilter | undefined;
  private readonly statusKey: string | undefined;
  private readonly methodStatus: number | undefined;

  constructor({ profile, options, metadata }: ListenerPlan, methodStatus: number | undefined) {
    this.listed = profile.dropsUnlistedMetadata ? replyFilterOf(options.replyHeaders ?? []) : undefined;
    this.statusKey = metadata.statusKey;
    this.methodStatus = methodStatus;
  }

  unary(reply: UnaryReply, context: CallContext): UnaryReply {
    const httpStatus = this.statusIn(reply.trailers) ?? this.statusIn(reply.metadata) ?? reply.httpStatus;
    const [metadata, trailers] = this.both(reply.metadata, reply.trailers, context, httpStatus);
    return { ...reply, metadata, trailers, httpStatus };
  }

  stream(reply: StreamReply, context: CallContext): StreamReply {
    const early = this.statusIn(reply.metadata) ?? this.methodStatus;
    const late = (): number | undefined => this.statusIn(reply.trailers()) ?? early;
    return {
      ...reply,
      metadata: this.kept(reply.metadata, context, early),
      messages: mapFailure(reply.messages, (thrown) =>
        thrown instanceof BridgeError ? this.failure(thrown, context) : thrown,
      ),
      trailers: () => this.both(NO_METADATA, reply.trailers(), context, late())[1],
      httpStatus: (isEmpty) => (isEmpty ? late() : early),
    };
  }

  failure(error: BridgeError, context: CallContext): BridgeError {
    const { leadingMetadata: leading = NO_METADATA } = error.options;
    const [leadingMetadata, metadata] = this.both(leading, error.metadata, context, undefined);
    return leadingMetadata === leading && metadata === error.metadata
      ? error
      : error.with({ leadingMetadata, metadata });
  }

  /** A response that passes through keeps its headers. Only what is inside its trpc-trans-info is metadata. */
  relayed(reply: HttpReply): HttpReply | undefined {
    const headers = withoutTransInfoKeys(
      reply.headers,
      (key) => isSetCookie(key) || isForwardedFor(key) || this.listed?.allows(key.toLowerCase()) === false,
    );
    return headers === reply.headers ? undefined : { ...reply, headers };
  }

  /** A browser's script can read an RPC's trailers, so their cookies move to the head. If that has gone, they are lost. */
  private both(
    leading: Metadata,
    trailing: Metadata,
    context: CallContext,
    status: number | undefined,
  ): [Metadata, Metadata] {
    const [head, tail] = [this.kept(leading, context, status), this.kept(trailing, context, status)];
    const { plainHttp, headersAreMetadata } = context.capabilities;
    if (plainHttp || headersAreMetadata || context.downstream.http === undefined) return [head, tail];
    const others = withoutKeys(tail, isSetCookie);
    return others === tail ? [head, tail] : [merged(head, withKeys(tail, isSetCookie)), others];
  }

  private kept(metadata: Metadata, { capabilities: { plainHttp } }: CallContext, status: number | undefined): Metadata {
    if (metadata.size === 0) return metadata;
    return withoutKeys(metadata, (key) => {
      const name = key.toLowerCase();
      if (isForwardedFor(name) || (plainHttp && name === this.statusKey)) return true;
      // A plain HTTP caller has an error's details in the body, and needs a redirect's location.
      const isNeeded = plainHttp ? name === "location" && status !== undefined : name === DETAILS_KEY;
      return !isNeeded && this.listed?.allows(name) === false;
    });
  }

  private statusIn(metadata: Metadata): number | undefined {
    if (this.statusKey === undefined) return undefined;
    for (const [key, value] of metadata) {
      const text = key.toLowerCase() === this.statusKey ? value.toString("latin1") : "";
      if (SUCCESS_STATUS.test(text)) return Number(text);
    }
    return undefined;
  }
}
