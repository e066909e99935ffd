package sim_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/slablab/slablab/sim"
)

func loadProfileText(t *testing.T, text string) (*sim.Profile, error) {
	path := filepath.Join(t.TempDir(), "profile.json")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return sim.LoadProfile(path)
}

func TestProfileOfVersion1StillOpens(t *testing.T) {
	p := fixedProfile()
	got := []int64{p.NetworkNanos, p.WakeNanos, p.TurnNanos, p.ReadNanos, p.WriteNanos, p.BytePicos, p.Jitter[2].Nanos, p.BackgroundStepNanos, p.TimerSlackNanos}
	if want := []int64{20000, 8000, 8000, 700, 1200, 400, 40000, 20000, 60000}; !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestProfileSurvivesJSON(t *testing.T) {
	got, err := loadProfileText(t, "\ufeff"+string(must(json.Marshal(sim.DefaultProfile()))))
	if err != nil || !reflect.DeepEqual(got, sim.DefaultProfile()) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestBadProfilesAreRefusedByName(t *testing.T) {
	const start = `{"version": 1, "background_step_ns": 1, `
	for text, want := range map[string]string{
		``:                            "not the JSON",
		`{}`:                          `no "version"`,
		`{"version": 3, "new": 1}`:    "version 3, and this release reads up to version 2",
		`{"version": 1}`:              "background_step_ns is 0",
		start + `"wake_us": 1}`:       `unknown field "wake_us"`,
		start + `"turn_ns": -1}`:      "turn_ns is -1",
		start + `"jitter": [{}, {}]}`: "jitter point 2",
		start + `"spread": [{"quantile": -0.5}]}`:         "spread point 1",
		start + `"wakes": [{"idle_ns": 5}]}`:              "wake 1 is out of order",
		start + `"wakes": [{"delay": [{"ns": -1}]}]}`:     "wake 1: delay point 1",
		start + `"spells": [{}]}`:                         "spell 1: ns is 0",
		start + `"spells": [{"ns": 1000000}]}`:            "spell 1: time_permille is 0",
		start + `"pauses": {}}`:                           "pauses.every_ns is 0",
		start + `"flash": {"read_ns": 1, "write_ns": 1}}`: "flash.read_mb_per_s is 0",
	} {
		if _, err := loadProfileText(t, text); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "profile.json") {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func TestJitterFollowsItsQuantiles(t *testing.T) {
	profile := &sim.Profile{Version: 1, BackgroundStepNanos: 1, Jitter: []sim.JitterPoint{{Quantile: 0.5, Nanos: 1000}, {Quantile: 1, Nanos: 11000}}}
	latency := replay(t, evenRows(20_000, time.Millisecond, anonymous), sim.Options{Profile: profile}).AllLatency()
	for q, want := range map[float64]int64{0.25: 500, 0.75: 6000, 0.99: 10800} {
		if got := latency.Quantile(q); got < want*9/10 || got > want*11/10 {
			t.Errorf("quantile %v is %d, want about %d", q, got, want)
		}
	}
}
