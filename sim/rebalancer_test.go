package sim_test

import (
	"testing"

	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/sim"
	"github.com/slablab/slablab/traces"
)

// The seed and the memory are ones that the policies were not tuned on. The traces
// are short and start cold, so the gains are below those of a warm cache.
func TestPoliciesAgainstMemcached(t *testing.T) {
	for _, workload := range traces.Presets() {
		t.Run(workload.Name, func(t *testing.T) {
			t.Parallel()
			missRatio := func(flags ...string) float64 {
				config, err := server.ParseConfig(append(flags, "-m", "56")...)
				if err != nil {
					t.Fatal(err)
				}
				trace, err := traces.Generate(workload, 11)
				if err != nil {
					t.Fatal(err)
				}
				result, err := sim.Replay(t.Context(), trace, sim.Options{Server: config, Direct: true})
				if err != nil {
					t.Fatal(err)
				}
				return result.MissRatio()
			}
			memcached, bound := missRatio(), 1.01
			if workload.Name == "shift-keys" {
				bound = 0.9
			}
			for eviction, bound := range map[string]float64{"lru": bound, "s3-fifo": min(bound, 0.97)} {
				if got := missRatio("--rebalancer", "marginal-hits", "--eviction", eviction); got > bound*memcached {
					t.Errorf("%s with marginal-hits misses %.4f and memcached %.4f; the ratio must be at most %v", eviction, got, memcached, bound)
				}
			}
		})
	}
}
