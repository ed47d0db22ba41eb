// The Go peers of the benchmark, on code that is generated from probe.proto, as their users would run them.
//
//	peers grpc-server|trpc-server|trpc-http
//	peers grpc-gateway BACKEND_PORT
package main

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"os"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/protobuf/encoding/protojson"
	_ "trpc.group/trpc-go/trpc-go"
	_ "trpc.group/trpc-go/trpc-go/http"
	"trpc.group/trpc-go/trpc-go/server"

	probe "trpc-bridge/bench/generated/demo"
)

func main() {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	fmt.Println("listening on", listener.Addr().(*net.TCPAddr).Port)
	map[string]func(net.Listener){
		"grpc-server":  serveGRPC,
		"grpc-gateway": serveGateway,
		"trpc-server":  func(listener net.Listener) { serveTRPC("trpc", listener) },
		"trpc-http":    func(listener net.Listener) { serveTRPC("http", listener) },
	}[os.Args[1]](listener)
}

type echo struct {
	probe.UnimplementedProbeServer
	probe.UnimplementedProbeStreamServer
}

func (echo) Echo(_ context.Context, note *probe.Note) (*probe.Note, error)         { return note, nil }
func (echo) EchoOrder(_ context.Context, order *probe.Order) (*probe.Order, error) { return order, nil }

func (echo) Count(note *probe.Note, stream grpc.ServerStreamingServer[probe.Note]) error {
	for number := range note.Count {
		if err := stream.Send(&probe.Note{Text: note.Text, Count: number + 1}); err != nil {
			return err
		}
	}
	return nil
}

func serveGRPC(listener net.Listener) {
	backend := grpc.NewServer()
	probe.RegisterProbeServer(backend, echo{})
	probe.RegisterProbeStreamServer(backend, echo{})
	check(backend.Serve(listener))
}

// serveGateway writes the same dialect of JSON as trpc-bridge does.
func serveGateway(listener net.Listener) {
	dialect := protojson.MarshalOptions{UseProtoNames: true, UseEnumNumbers: true, EmitUnpopulated: true}
	mux := runtime.NewServeMux(
		runtime.WithMarshalerOption(runtime.MIMEWildcard, &runtime.JSONPb{MarshalOptions: dialect}),
		runtime.WithWriteContentLength(),
	)
	backend, err := grpc.NewClient("127.0.0.1:"+os.Args[2], grpc.WithTransportCredentials(insecure.NewCredentials()))
	check(err)
	check(probe.RegisterProbeHandler(context.Background(), mux, backend))
	check(probe.RegisterProbeStreamHandler(context.Background(), mux, backend))
	check(http.Serve(listener, mux))
}

func serveTRPC(protocol string, listener net.Listener) {
	const name = "trpc.demo.probe.Probe"
	methods := []server.Method{echoOf[probe.Note]("/" + name + "/Echo"), echoOf[probe.Order]("/" + name + "/EchoOrder")}
	service := server.New(server.WithServiceName(name), server.WithProtocol(protocol),
		server.WithNetwork("tcp"), server.WithAddress(listener.Addr().String()), server.WithListener(listener))
	check(service.Register(&server.ServiceDesc{ServiceName: name, HandlerType: (*any)(nil), Methods: methods}, struct{}{}))
	check(service.Serve())
}

func echoOf[Message any](path string) server.Method {
	return server.Method{Name: path, Func: func(_ any, _ context.Context, decode server.FilterFunc) (any, error) {
		request := new(Message)
		_, err := decode(request)
		return request, err
	}}
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
