package main

import (
	"context"
	"net"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	_ "google.golang.org/grpc/encoding/gzip"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/dynamicpb"
)

type onGRPC struct{}

func (onGRPC) fail(code int, text string, _ bool) error {
	if code > int(codes.Unauthenticated) {
		code = int(codes.Aborted)
	}
	return status.Error(codes.Code(code), text)
}

func (onGRPC) inspect(ctx context.Context) map[string]any {
	incoming, _ := metadata.FromIncomingContext(ctx)
	entries := map[string][]byte{}
	for key, values := range incoming {
		entries[key] = []byte(values[0])
	}
	check(grpc.SetTrailer(ctx, metadata.Pairs("seen", "yes")))
	return map[string]any{"trans_info": entries}
}

func serveGRPC(listener net.Listener) {
	unary := grpc.ServiceDesc{ServiceName: "trpc.demo.probe.Probe", HandlerType: (*any)(nil)}
	eachMethod("Probe", func(method protoreflect.MethodDescriptor) {
		handle := func(_ any, ctx context.Context, decode func(any) error, _ grpc.UnaryServerInterceptor) (any, error) {
			request := dynamicpb.NewMessage(method.Input())
			if err := decode(request); err != nil {
				return nil, err
			}
			return answerUnary(ctx, onGRPC{}, method.Name(), request)
		}
		unary.Methods = append(unary.Methods, grpc.MethodDesc{MethodName: string(method.Name()), Handler: handle})
	})
	streaming := grpc.ServiceDesc{ServiceName: "trpc.demo.probe.ProbeStream", HandlerType: (*any)(nil)}
	eachMethod("ProbeStream", func(method protoreflect.MethodDescriptor) {
		description := describeStream(method)
		description.Handler = func(_ any, peer grpc.ServerStream) error { return answerStream(onGRPC{}, method.Name(), peer) }
		streaming.Streams = append(streaming.Streams, description)
	})
	// A low limit makes the gateway's pool respect it.
	server := grpc.NewServer(grpc.MaxConcurrentStreams(8))
	server.RegisterService(&unary, struct{}{})
	server.RegisterService(&streaming, struct{}{})
	reflection.Register(server)
	check(server.Serve(listener))
}

func describeStream(method protoreflect.MethodDescriptor) grpc.StreamDesc {
	return grpc.StreamDesc{
		StreamName: string(method.Name()), ServerStreams: method.IsStreamingServer(), ClientStreams: method.IsStreamingClient(),
	}
}

func callGRPC(ctx context.Context, address string, c *call) {
	connection := must(grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials())))
	ctx = metadata.NewOutgoingContext(ctx, metadata.New(c.Metadata))
	var options []grpc.CallOption
	if c.Compression != 0 {
		options = append(options, grpc.UseCompressor("gzip"))
	}
	description := describeStream(c.descriptor)
	peer, err := connection.NewStream(ctx, &description, pathOf(c.descriptor), options...)
	if err == nil {
		err = c.converse(peer)
	}
	if err != nil {
		c.Code, c.Error = int(status.Code(err)), status.Convert(err).Message()
	}
}
