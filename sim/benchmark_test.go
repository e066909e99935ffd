package sim_test

import (
	"testing"

	"github.com/slablab/slablab/sim"
	"github.com/slablab/slablab/traces"
)

// BenchmarkReplay leaves out decoding and output, to show the cost of the
// runtime, the protocol and the cache.
func BenchmarkReplay(b *testing.B) {
	rows := generate("lognormal", 3_000_000)
	for b.Loop() {
		must(sim.Replay(b.Context(), traces.FromSlice(rows), sim.Options{}))
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(rows)), "ns/request")
}
