// Answers, a line of JSON for each, which instances tRPC-Go's Polaris plugin chooses for a call, and how many calls
// Polaris's Go client lets pass. Its one argument is the address of the server's gRPC API.
package main

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/polarismesh/polaris-go/api"
	"github.com/polarismesh/polaris-go/pkg/config"
	"github.com/polarismesh/polaris-go/pkg/model"
	"trpc.group/trpc-go/trpc-go/codec"
	"trpc.group/trpc-go/trpc-go/naming/discovery"
	"trpc.group/trpc-go/trpc-go/naming/selector"
	"trpc.group/trpc-go/trpc-go/naming/servicerouter"
	naming "trpc.group/trpc-go/trpc-naming-polarismesh"
)

type question struct {
	Service, Namespace string
	// The gateway's nearby_matchlevel, listener name and env_name.
	Level, Caller, CallerEnv string
	// The client's keys.
	Metadata      map[string]string
	EnvName       string
	DisableRouter bool
	// The set of a setrouter plugin.
	Set       string
	TransInfo map[string]string
	// With labels, the question is how many of the calls get their quota.
	Labels map[string]string
	Calls  int
}

type answer struct {
	Counts map[string]int `json:"counts"`
	Passed int            `json:"passed"`
	Error  string         `json:"error"`
}

// By default the client serves its metrics on every address, and knows a configuration server on a fixed port.
func confined(address string) config.Configuration {
	cfg := config.NewDefaultConfiguration([]string{address})
	cfg.GetGlobal().GetStatReporter().SetEnable(false)
	cfg.GetGlobal().GetServerConnector().SetConnectTimeout(20 * time.Second)
	cfg.GetGlobal().GetAPI().SetBindIP("127.0.0.1")
	cfg.Config.SetEnable(false)
	cfg.Config.GetConfigConnectorConfig().SetAddresses([]string{address})
	return cfg
}

func choose(q question) answer {
	ctx, msg := codec.WithNewMessage(context.Background())
	transInfo := codec.MetaData{}
	for key, value := range q.TransInfo {
		transInfo[key] = []byte(value)
	}
	msg.WithServerMetaData(transInfo)
	options := []selector.Option{
		selector.WithContext(ctx),
		selector.WithNamespace(q.Namespace),
		selector.WithSourceNamespace(q.Namespace),
		selector.WithSourceServiceName(q.Caller),
		selector.WithSourceEnvName(q.CallerEnv),
		selector.WithEnvTransfer(q.TransInfo["trpc-env"]),
		selector.WithDestinationEnvName(q.EnvName),
		selector.WithDestinationSetName(q.Set),
	}
	if q.DisableRouter {
		options = append(options, selector.WithDisableServiceRouter())
	}
	for key, value := range q.Metadata {
		options = append(options, selector.WithDestinationMetadata(key, value))
	}
	chooser := selector.Get(q.Level)
	// setrouter clears the target, which leaves the choice to tRPC-Go's default selector.
	if q.Set != "" {
		chooser = selector.DefaultSelector
		options = append(options,
			selector.WithDiscovery(discovery.Get(q.Level)), selector.WithServiceRouter(servicerouter.Get(q.Level)))
	}
	result := answer{Counts: map[string]int{}}
	for range q.Calls {
		node, err := chooser.Select(q.Service, options...)
		if err == nil {
			result.Counts[node.Address]++
		} else {
			result.Counts["none"]++
			result.Error = err.Error()
		}
	}
	return result
}

func limit(limiter api.LimitAPI, q question) (result answer) {
	for range q.Calls {
		request := api.NewQuotaRequest()
		request.SetNamespace(q.Namespace)
		request.SetService(q.Service)
		request.SetLabels(q.Labels)
		future, err := limiter.GetQuota(request)
		if err != nil {
			return answer{Error: err.Error()}
		}
		if future.Get().Code == api.QuotaResultOk {
			result.Passed++
		}
	}
	return result
}

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func main() {
	address := os.Args[1]
	for _, level := range []string{"region", "zone", "campus"} {
		cache, patience := "cache-"+level, 20*time.Second
		must(naming.SetupWithConfig(&naming.Config{
			Name:             level,
			AddressList:      address,
			PolarisConfig:    confined(address),
			PersistDir:       &cache,
			Timeout:          2000,
			ConnectTimeout:   20000,
			MessageTimeout:   &patience,
			Logs:             &naming.Logs{DirPath: "logs", Level: "none", MaxBackups: 1, MaxSize: 1},
			EnableTransMeta:  true,
			InstanceLocation: &model.Location{Region: "r1", Zone: "z1", Campus: "c1"},
			ServiceRouter:    naming.ServiceRouterConfig{NearbyMatchLevel: level},
		}))
	}
	limiter, err := api.NewLimitAPIByConfig(confined(address))
	must(err)
	fmt.Println("ready")
	lines, out := bufio.NewScanner(os.Stdin), json.NewEncoder(os.Stdout)
	for lines.Scan() {
		var q question
		must(json.Unmarshal(lines.Bytes(), &q))
		if q.Labels != nil {
			must(out.Encode(limit(limiter, q)))
		} else {
			must(out.Encode(choose(q)))
		}
	}
}
