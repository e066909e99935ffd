package sim_test

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/slablab/slablab/sim"
	"github.com/slablab/slablab/traces"
)

func TestTailIsSplitByCause(t *testing.T) {
	// Ten clients ask at once, so the last waits for nine turns.
	rows := evenRows(1000, time.Millisecond, func(i int) uint32 { return uint32(i % 10) })
	for i := range rows {
		rows[i].TimeNanos, rows[i].Key = rows[i-i%10].TimeNanos, rows[i%10].Key
	}
	profile := &sim.Profile{Version: 1, BackgroundStepNanos: 1, TurnNanos: 1000, NetworkNanos: 300}
	run := replay(t, rows, sim.Options{Server: config("-t", "1"), Profile: profile, Fill: sim.FillNone})
	for q, wait := range map[float64]time.Duration{0: 4500, 0.8: 8500, 0.95: 9000, 1: 9000} {
		if got, _ := run.Tail(q); got != (sim.LatencyParts{Wait: wait, Service: 1000, Network: 300}) {
			t.Errorf("from quantile %v: %+v, want a wait of %v", q, got, wait)
		}
	}
}

func TestSpeedIsTheTraceInLessTime(t *testing.T) {
	for _, speed := range []float64{0.25, 3} {
		want := replay(t, evenRows(3000, time.Duration(float64(3*time.Millisecond)/speed), anonymous),
			sim.Options{Warmup: time.Duration(float64(3*time.Second) / speed)})
		got := replay(t, evenRows(3000, 3*time.Millisecond, anonymous), sim.Options{Speed: speed, Warmup: 3 * time.Second})
		if got.Digest != want.Digest || got.Duration != want.Duration || got.Requests != 2000 {
			t.Errorf("speed %v: %s, %d requests in %v; want %s, 2000 in %v", speed, got.Digest, got.Requests, got.Duration, want.Digest, want.Duration)
		}
	}
}

func TestBadSpeedsAreRefused(t *testing.T) {
	rows := evenRows(2, 300*24*time.Hour, anonymous)
	for speed, want := range map[float64]string{-1: "the speed is -1", math.NaN(): "the speed is NaN", 1e4: "to 1000", 0.001: "more than 20 years"} {
		if _, err := sim.Replay(t.Context(), traces.FromSlice(rows), sim.Options{Speed: speed}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("speed %v: got %v, want %q", speed, err, want)
		}
	}
}

func TestResultSaysIfItsModelIsUncalibrated(t *testing.T) {
	renamed := sim.DefaultProfile()
	renamed.Description = "mine"
	for name, c := range map[string]struct {
		options sim.Options
		want    bool
	}{
		"no profile":          {sim.Options{}, true},
		"a copy of the usual": {sim.Options{Profile: renamed}, true},
		"a fitted one":        {sim.Options{Profile: fixedProfile()}, false},
		"no latency":          {sim.Options{Direct: true}, false},
	} {
		if got := must(sim.Replay(t.Context(), traces.FromSlice(evenRows(5, 1, anonymous)), c.options)); got.Uncalibrated != c.want {
			t.Errorf("%s: Uncalibrated is %v", name, got.Uncalibrated)
		}
	}
}
