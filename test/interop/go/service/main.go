// One tRPC-Go service on two ports, `trpc` and `http`. Its messages are generated structs, since forms bind by their tags.
//
//	service TRPC_PORT HTTP_PORT
package main

import (
	"context"
	"fmt"
	"net"
	"os"
	"strings"

	"google.golang.org/protobuf/encoding/protojson"
	trpc "trpc.group/trpc-go/trpc-go"
	"trpc.group/trpc-go/trpc-go/errs"
	_ "trpc.group/trpc-go/trpc-go/http"
	"trpc.group/trpc-go/trpc-go/server"

	"trpc-bridge/interop/service/generated"
)

type sheet = generated.Sheet

var methods = map[string]func(context.Context, *sheet) (*sheet, error){
	"Echo": func(_ context.Context, request *sheet) (*sheet, error) { return request, nil },
	"Fail": func(ctx context.Context, request *sheet) (*sheet, error) {
		trpc.SetMetaData(ctx, "why", []byte("asked"))
		if request.Flag {
			return nil, errs.NewFrameError(request.Count, request.Text)
		}
		return nil, errs.New(request.Count, request.Text)
	},
	"Inspect": func(ctx context.Context, _ *sheet) (*sheet, error) {
		reply := &sheet{Text: string(trpc.Request(ctx).Caller), Labels: map[string]string{}}
		for key, value := range trpc.Message(ctx).ServerMetaData() {
			if strings.HasPrefix(key, "app") {
				reply.Labels[key] = string(value)
			}
		}
		trpc.SetMetaData(ctx, "seen", []byte("yes"))
		return reply, nil
	},
	"Make": func(_ context.Context, request *sheet) (*sheet, error) {
		reply := &sheet{}
		return reply, protojson.Unmarshal([]byte(request.Text), reply)
	},
}

func main() {
	own, web := listen(os.Args[1]), listen(os.Args[2])
	fmt.Println("listening on", own.Addr().(*net.TCPAddr).Port)
	go serve("trpc", own)
	serve("http", web)
}

func listen(port string) net.Listener {
	listener, err := net.Listen("tcp", "127.0.0.1:"+port)
	check(err)
	return listener
}

func serve(protocol string, listener net.Listener) {
	description := server.ServiceDesc{ServiceName: "forms.Forms", HandlerType: (*any)(nil)}
	for name, method := range methods {
		handle := func(_ any, ctx context.Context, decode server.FilterFunc) (any, error) {
			request := &sheet{}
			if _, err := decode(request); err != nil {
				return nil, err
			}
			return method(ctx, request)
		}
		description.Methods = append(description.Methods, server.Method{Name: "/forms.Forms/" + name, Func: handle})
	}
	service := server.New(server.WithServiceName(description.ServiceName), server.WithProtocol(protocol),
		server.WithNetwork("tcp"), server.WithAddress(listener.Addr().String()), server.WithListener(listener))
	check(service.Register(&description, struct{}{}))
	check(service.Serve())
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
