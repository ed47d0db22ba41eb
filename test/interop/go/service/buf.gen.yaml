version: v2
inputs:
  - directory: ../../../data/protos/forms
plugins:
  - local: [go, run, google.golang.org/protobuf/cmd/protoc-gen-go]
    out: generated
    opt: paths=source_relative
