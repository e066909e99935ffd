package main

import (
	"io"
	"slices"
	"strings"
	"testing"
)

// queueRuns are those of a queue that saturates at 1.2, and of a model that is
// so many times too slow, with its own capacity. The second cycle is noise times slower.
func queueRuns(slower, capacity, noise float64) (runs runSet) {
	at := func(load, capacity, times float64) latencies {
		p50 := times * (30 + 2/max(capacity-load, 0.001))
		return latencies{int64(1e3 * p50): 90, int64(4e3 * p50): 10}
	}
	for cycle, times := range []float64{1, noise} {
		for load, share := range latencyLoads {
			for i := range 2 * len(latencyWorkloads) {
				model := at(share, capacity, slower)
				runs = append(runs, latencyRun{cycle: cycle, Workload: i / 2, Load: load, Half: i % 2, Real: at(share, 1.2, times), OwnDelay: latencies{0: 1}, asSent: model, asDue: model})
			}
		}
	}
	return runs
}

func TestLatencyFailsOnlyForAWrongModel(t *testing.T) {
	for want, runs := range map[string]runSet{
		"":            queueRuns(1.1, 1.2, 1),
		"p50 at 20%":  queueRuns(1.3, 1.2, 1),
		"p99 at 80%":  queueRuns(0.6, 1.2, 1),
		"knee of p99": queueRuns(1, 0.9, 1),
	} {
		failures := judgeLatency(io.Discard, "it", runs)
		if (want == "") != (len(failures) == 0) || want != "" && !slices.ContainsFunc(failures, func(f string) bool { return strings.Contains(f, want) }) {
			t.Errorf("want %q, got %q", want, failures)
		}
	}
	var table strings.Builder
	if failures := judgeLatency(&table, "it", queueRuns(1.5, 1.2, 2)); len(failures) > 0 || !strings.Contains(table.String(), "unresolved") {
		t.Errorf("real runs that disagree judged a model: %q\n%s", failures, &table)
	}
}
