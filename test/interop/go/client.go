package main

import (
	"context"
	"encoding/json"
	"io"
	"os"
	"time"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/dynamicpb"
)

// call is one call to make, and afterwards what came of it.
type call struct {
	Method        string            `json:"method"`
	Requests      []json.RawMessage `json:"requests"`
	Metadata      map[string]string `json:"metadata"`
	Serialization int               `json:"serialization"`
	Compression   int               `json:"compression"`
	Replies       []json.RawMessage `json:"replies"`
	Code          int               `json:"code"`
	Error         string            `json:"error"`

	descriptor protoreflect.MethodDescriptor
}

type clientStream interface {
	stream
	CloseSend() error
}

func runClient(perform func(ctx context.Context, address string, c *call)) {
	c := call{Replies: []json.RawMessage{}}
	check(json.Unmarshal([]byte(os.Args[4]), &c))
	found := must(protoregistry.GlobalFiles.FindDescriptorByName(protoreflect.FullName("trpc.demo.probe." + c.Method)))
	c.descriptor = found.(protoreflect.MethodDescriptor)
	ctx, cancel := context.WithTimeout(context.Background(), 20*time.Second)
	defer cancel()
	perform(ctx, os.Args[3], &c)
	c.Requests = nil
	check(json.NewEncoder(os.Stdout).Encode(c))
}

func (c *call) isUnary() bool {
	return !c.descriptor.IsStreamingClient() && !c.descriptor.IsStreamingServer()
}

func (c *call) request(index int) message {
	request := dynamicpb.NewMessage(c.descriptor.Input())
	check(protojson.Unmarshal(c.Requests[index], request))
	return request
}

// receive records the reply that `read` fills in.
func (c *call) receive(read func(reply any) error) error {
	reply := dynamicpb.NewMessage(c.descriptor.Output())
	if err := read(reply); err != nil {
		return err
	}
	c.Replies = append(c.Replies, must(protojson.MarshalOptions{UseProtoNames: true}.Marshal(reply)))
	return nil
}

func (c *call) converse(peer clientStream) error {
	go func() {
		for index := range c.Requests {
			if peer.SendMsg(c.request(index)) != nil {
				return
			}
		}
		_ = peer.CloseSend() // A failure shows when reading.
	}()
	for {
		if err := c.receive(peer.RecvMsg); err == io.EOF {
			return nil
		} else if err != nil || !c.descriptor.IsStreamingServer() {
			return err
		}
	}
}
