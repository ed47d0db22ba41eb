// gRPC's interop server and cases, from grpc-go's library. Its own commands listen on every interface,
// and bring the clients of Google's cloud with them; this one keeps to loopback.
//
//	grpc-interop server
//	grpc-interop CASE PORT [CA_FILE]
package main

import (
	"context"
	"fmt"
	"net"
	"os"
	"time"

	orcadata "github.com/cncf/xds/go/xds/data/orca/v3"
	orcaservice "github.com/cncf/xds/go/xds/service/orca/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/interop"
	testgrpc "google.golang.org/grpc/interop/grpc_testing"
	"google.golang.org/grpc/orca"
)

func main() {
	if os.Args[1] == "server" {
		serve()
	} else {
		runCase(os.Args[1], "127.0.0.1:"+os.Args[2], os.Args[3:])
	}
}

func serve() {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	server := grpc.NewServer(orca.CallMetricsServerOption(nil))
	recorder := orca.NewServerMetricsRecorder()
	orcaservice.RegisterOpenRcaServiceServer(server, loadReporter{metrics: recorder})
	testgrpc.RegisterTestServiceServer(server, interop.NewTestServer(interop.NewTestServerOptions{MetricsRecorder: recorder}))
	fmt.Println("listening on", listener.Addr().(*net.TCPAddr).Port)
	panic(server.Serve(listener))
}

// loadReporter stands in for grpc-go's, which outside that module reports only every 30 s.
type loadReporter struct {
	orcaservice.UnimplementedOpenRcaServiceServer
	metrics orca.ServerMetricsProvider
}

func (reporter loadReporter) StreamCoreMetrics(_ *orcaservice.OrcaLoadReportRequest, stream orcaservice.OpenRcaService_StreamCoreMetricsServer) error {
	for ; ; time.Sleep(100 * time.Millisecond) {
		now := reporter.metrics.ServerMetrics()
		report := &orcadata.OrcaLoadReport{CpuUtilization: now.CPUUtilization, MemUtilization: now.MemUtilization, Utilization: now.Utilization}
		if err := stream.Send(report); err != nil {
			return err
		}
	}
}

// runCase ends the process with a message if the case fails.
func runCase(name, address string, caFiles []string) {
	security := insecure.NewCredentials()
	if len(caFiles) > 0 {
		security = must(credentials.NewClientTLSFromFile(caFiles[0], ""))
	}
	options := []grpc.DialOption{grpc.WithTransportCredentials(security), grpc.WithNoProxy()}
	if name == "orca_per_rpc" || name == "orca_oob" {
		options = append(options, grpc.WithDefaultServiceConfig(`{"loadBalancingConfig": [{"test_backend_metrics_load_balancer": {}}]}`))
	}
	dial := func() *grpc.ClientConn { return must(grpc.NewClient("passthrough:///"+address, options...)) }
	ctx, connection := context.Background(), dial()
	client := testgrpc.NewTestServiceClient(connection)
	soak := func(channel func() (*grpc.ClientConn, func())) {
		interop.DoSoakTest(ctx, interop.SoakTestConfig{
			RequestSize: 271828, ResponseSize: 314159, Iterations: 10, NumWorkers: 1, ServerAddr: address,
			PerIterationMaxAcceptableLatency: 10 * time.Second, OverallTimeout: 30 * time.Second, ChannelForTest: channel,
		})
	}
	map[string]func(){
		"empty_unary":                 func() { interop.DoEmptyUnaryCall(ctx, client) },
		"large_unary":                 func() { interop.DoLargeUnaryCall(ctx, client) },
		"client_streaming":            func() { interop.DoClientStreaming(ctx, client) },
		"server_streaming":            func() { interop.DoServerStreaming(ctx, client) },
		"ping_pong":                   func() { interop.DoPingPong(ctx, client) },
		"empty_stream":                func() { interop.DoEmptyStream(ctx, client) },
		"timeout_on_sleeping_server":  func() { interop.DoTimeoutOnSleepingServer(ctx, client) },
		"cancel_after_begin":          func() { interop.DoCancelAfterBegin(ctx, client) },
		"cancel_after_first_response": func() { interop.DoCancelAfterFirstResponse(ctx, client) },
		"status_code_and_message":     func() { interop.DoStatusCodeAndMessage(ctx, client) },
		"special_status_message":      func() { interop.DoSpecialStatusMessage(ctx, client) },
		"custom_metadata":             func() { interop.DoCustomMetadata(ctx, client) },
		"unimplemented_method":        func() { interop.DoUnimplementedMethod(ctx, connection) },
		"unimplemented_service":       func() { interop.DoUnimplementedService(ctx, testgrpc.NewUnimplementedServiceClient(connection)) },
		"orca_per_rpc":                func() { interop.DoORCAPerRPCTest(ctx, client) },
		"orca_oob":                    func() { interop.DoORCAOOBTest(ctx, client) },
		"rpc_soak":                    func() { soak(func() (*grpc.ClientConn, func()) { return connection, func() {} }) },
		"channel_soak": func() {
			soak(func() (*grpc.ClientConn, func()) {
				own := dial()
				return own, func() { own.Close() }
			})
		},
	}[name]()
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
