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

// evenAges gives a page of the class with the oldest tail to a full class whose
// tail is under half as old.
type evenAges struct{}

func (evenAges) Decide(s *policy.Snapshot) (policy.Move, bool) {
	var oldest, youngest policy.Class
	for _, class := range s.Classes {
		if class.Pages > 1 && class.TailAgeSeconds > oldest.TailAgeSeconds {
			oldest = class
		}
		full := class.Evictions > 0 && class.FreeChunks == 0
		if full && (youngest.ID == 0 || class.TailAgeSeconds < youngest.TailAgeSeconds) {
			youngest = class
		}
	}
	return policy.Move{From: oldest.ID, To: youngest.ID}, youngest.ID != 0 && 2*youngest.TailAgeSeconds < oldest.TailAgeSeconds
}

func ExampleOptions_policy() {
	config, err := server.ParseConfig("-m", "32")
	if err != nil {
		log.Fatal(err)
	}
	workload, err := traces.Preset("shift-keys")
	if err != nil {
		log.Fatal(err)
	}
	workload.Requests, workload.Keys = 400_000, 100_000
	missRatio := func(options sim.Options) float64 {
		trace, err := traces.Generate(workload, 1)
		if err != nil {
			log.Fatal(err)
		}
		result, err := sim.Replay(context.Background(), trace, options)
		if err != nil {
			log.Fatal(err)
		}
		return result.MissRatio()
	}
	fmt.Printf("automove:  %.2f\n", missRatio(sim.Options{Server: config}))
	fmt.Printf("even ages: %.2f\n", missRatio(sim.Options{Server: config, Policy: func() policy.Policy { return evenAges{} }}))
	// Output:
	// automove:  0.45
	// even ages: 0.35
}
