package main

import (
	"context"
	"encoding/json"
	"io"
	"time"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/dynamicpb"
)

type message = *dynamicpb.Message

// stream is what the streams of tRPC-Go and grpc-go have in common.
type stream interface {
	SendMsg(any) error
	RecvMsg(any) error
}

// framework is what the methods need from the one that they run on.
type framework interface {
	fail(code int, text string, isFramework bool) error
	inspect(ctx context.Context) map[string]any
}

func build(name protoreflect.Name, fields map[string]any) message {
	built := dynamicpb.NewMessage(probe.Messages().ByName(name))
	check(protojson.Unmarshal(must(json.Marshal(fields)), built))
	return built
}

func field(of message, name protoreflect.Name) protoreflect.Value {
	return of.Get(of.Descriptor().Fields().ByName(name))
}

func eachMethod(service protoreflect.Name, visit func(protoreflect.MethodDescriptor)) {
	methods := probe.Services().ByName(service).Methods()
	for index := range methods.Len() {
		visit(methods.Get(index))
	}
}

func pathOf(method protoreflect.MethodDescriptor) string {
	return "/" + string(method.Parent().FullName()) + "/" + string(method.Name())
}

func answerUnary(ctx context.Context, on framework, method protoreflect.Name, request message) (any, error) {
	switch method {
	case "Fail":
		return nil, on.fail(int(field(request, "code").Int()), field(request, "message").String(), field(request, "framework").Bool())
	case "Sleep":
		time.Sleep(time.Duration(field(request, "count").Int()) * time.Millisecond)
	case "Inspect":
		return build("Head", on.inspect(ctx)), nil
	}
	return request, nil
}

func answerStream(on framework, method protoreflect.Name, peer stream) error {
	text, sum := "", int64(0)
	for {
		note := build("Note", map[string]any{})
		if err := peer.RecvMsg(note); err == io.EOF {
			break
		} else if err != nil {
			return err
		}
		text, sum = text+field(note, "text").String(), sum+field(note, "count").Int()
		if method == "Count" {
			return count(on, peer, text, sum)
		}
		if method == "Chat" {
			if err := peer.SendMsg(note); err != nil {
				return err
			}
		}
	}
	if method == "Sum" {
		return peer.SendMsg(build("Note", map[string]any{"text": text, "count": sum}))
	}
	return nil
}

func count(on framework, peer stream, text string, last int64) error {
	for number := range last {
		if err := peer.SendMsg(build("Note", map[string]any{"text": text, "count": number + 1})); err != nil {
			return err
		}
	}
	if text == "fail" {
		return on.fail(10002, "failed after the last note", false)
	}
	return nil
}
