package sim_test

import (
	"testing"

	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/sim"
	"github.com/slablab/slablab/traces"
)

// The seed and the memory are ones that the policy was not tuned on.
func TestMarginalHitsAgainstAutomove(t *testing.T) {
	for _, workload := range traces.Presets() {
		t.Run(workload.Name, func(t *testing.T) {
			t.Parallel()
			var misses [2]float64
			for i, rebalancer := range []string{"automove", "marginal-hits"} {
				config, err := server.ParseConfig("-m", "56", "--rebalancer", rebalancer)
				if err != nil {
					t.Fatal(err)
				}
				trace, err := traces.Generate(workload, 11)
				if err != nil {
					t.Fatal(err)
				}
				result, err := sim.Replay(t.Context(), trace, sim.Options{Server: config})
				if err != nil {
					t.Fatal(err)
				}
				misses[i] = result.MissRatio()
			}
			bound := 1.01
			if workload.Name == "shift-keys" {
				bound = 0.9
			}
			if misses[1] > bound*misses[0] {
				t.Errorf("marginal-hits misses %.4f and automove %.4f; the ratio must be at most %v", misses[1], misses[0], bound)
			}
		})
	}
}
