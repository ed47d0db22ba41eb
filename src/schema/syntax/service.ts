import { create } from "@bufbuild/protobuf";
import {
  type MethodDescriptorProto,
  MethodDescriptorProtoSchema,
  MethodOptionsSchema,
  type ServiceDescriptorProto,
  ServiceDescriptorProtoSchema,
} from "@bufbuild/protobuf/wkt";
import type { TokenCursor } from "./cursor.ts";
import { declare, type FileSyntax, parseBody } from "./source.ts";

export function parseService(parse: FileSyntax): ServiceDescriptorProto {
  const first = parse.cursor.expect("service");
  const service = create(ServiceDescriptorProtoSchema, { name: parse.cursor.name("the service's name") });
  parseBody(parse, service, first, () => service.method.push(parseMethod(parse)));
  return service;
}

function parseMethod(parse: FileSyntax): MethodDescriptorProto {
  const { cursor } = parse;
  const first = cursor.expect("rpc");
  const name = cursor.name("the method's name");
  const input = parseMessageType(cursor);
  cursor.expect("returns");
  const output = parseMessageType(cursor);
  const method = create(MethodDescriptorProtoSchema, { name, inputType: input.name, outputType: output.name });
  if (input.streams) method.clientStreaming = true;
  if (output.streams) method.serverStreaming = true;
  if (!cursor.at("{")) {
    cursor.expect(";");
    declare(parse, method, first);
    return method;
  }
  method.options = create(MethodOptionsSchema);
  const declaration = parseBody(parse, method, first, () => cursor.expect("option"));
  // protoc drops the comment in `rpc … {} //@alias=/x`, but its author means it for this method.
  cursor.take(";");
  const hasOwn = cursor.commentsAfter(declaration.commentAnchor).trailing !== undefined;
  if (!hasOwn && cursor.commentsAfter(cursor.previous).trailsOnItsLine) declaration.commentAnchor = cursor.previous;
  return method;
}

function parseMessageType(cursor: TokenCursor): { name: string; streams: boolean } {
  cursor.expect("(");
  const streams = cursor.take("stream");
  const name = cursor.dottedName("a message type");
  cursor.expect(")");
  return { name, streams };
}
