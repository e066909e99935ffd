package sim_test

import (
	"context"
	"fmt"
	"log"

	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/server/policy"
	"github.com/slablab/slablab/sim"
	"github.com/slablab/slablab/traces"
)

// halvingClock sends an item round its queue again if it has hits, and halves them.
type halvingClock struct{}

func (halvingClock) Admit(policy.Item) policy.Queue   { return policy.Cold }
func (halvingClock) Next(policy.Lengths) policy.Queue { return policy.Cold }

func (halvingClock) Judge(it policy.Item) policy.Verdict {
	if it.Hits == 0 {
		return policy.Verdict{Action: policy.Evict}
	}
	return policy.Verdict{Action: policy.Requeue, To: policy.Cold, Hits: it.Hits / 2}
}

func ExampleOptions_evictor() {
	workload, err := traces.Preset("large")
	if err != nil {
		log.Fatal(err)
	}
	workload.Requests = 200_000
	missRatio := func(eviction string, evictor func() policy.Evictor) float64 {
		config, err := server.ParseConfig("--eviction", eviction)
		if err != nil {
			log.Fatal(err)
		}
		trace, err := traces.Generate(workload, 1)
		if err != nil {
			log.Fatal(err)
		}
		result, err := sim.Replay(context.Background(), trace, sim.Options{Server: config, Evictor: evictor, Direct: true})
		if err != nil {
			log.Fatal(err)
		}
		return result.MissRatio()
	}
	fmt.Printf("lru:           %.2f\n", missRatio("lru", nil))
	fmt.Printf("s3-fifo:       %.2f\n", missRatio("s3-fifo", nil))
	fmt.Printf("halving clock: %.2f\n", missRatio("lru", func() policy.Evictor { return halvingClock{} }))
	// Output:
	// lru:           0.69
	// s3-fifo:       0.63
	// halving clock: 0.68
}
