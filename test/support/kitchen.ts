import { dataPath, folderWith } from "./files.ts";

const SERVICE =
  'syntax = "proto3"; import "kitchen.proto"; service K { rpc Put(kitchen.Sink) returns (kitchen.Sink); }';

/** A client's keys that expose /K/Put, whose message has every kind of field. */
export const kitchen = {
  proto: { paths: [folderWith({ "a.proto": SERVICE })], include: [dataPath("protos/kitchen")] },
  expose: true,
};
