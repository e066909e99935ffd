package sim_test

import (
	"testing"
	"time"

	"github.com/slablab/slablab/sim"
	"github.com/slablab/slablab/traces"
)

// BenchmarkReplay leaves out decoding and output, to show the cost of the
// runtime, the protocol and the cache.
func BenchmarkReplay(b *testing.B) {
	const requests, every = 2_000_000, 10 * time.Microsecond
	evicting := generate("lognormal", requests)
	for i := range evicting {
		evicting[i].TimeNanos = int64(i) * int64(every)
	}
	for _, c := range []struct {
		name    string
		rows    []traces.Request
		options sim.Options
	}{
		{"evicting", evicting, sim.Options{}},
		{"hitting", evenRows(requests, every, anonymous), sim.Options{}},
		{"direct", evicting, sim.Options{Direct: true}},
		{"sampled", evicting, sim.Options{Direct: true, Sample: 0.03}},
	} {
		b.Run(c.name, func(b *testing.B) {
			for b.Loop() {
				must(sim.Replay(b.Context(), traces.FromSlice(c.rows), c.options))
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*requests), "ns/request")
		})
	}
}
