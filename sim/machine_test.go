package sim_test

import (
	"encoding/json"
	"maps"
	"math"
	"os"
	"reflect"
	"testing"
	"time"

	"github.com/slablab/slablab/sim"
	"github.com/slablab/slablab/traces"
)

const machineProfilePath = "testdata/profile-version2.json"

func machineProfile() *sim.Profile { return must(sim.LoadProfile(machineProfilePath)) }

func steadyProfile() *sim.Profile {
	profile := machineProfile()
	profile.Spells = nil
	return profile
}

func onOneWorker(t *testing.T, rows []traces.Request, profile *sim.Profile) *recording {
	return replay(t, rows, sim.Options{Server: config("-t", "1"), Profile: profile, Fill: sim.FillNone})
}

func isNear(got, want time.Duration) bool { return math.Abs(float64(got)/float64(want)-1) < 0.1 }

func TestProfileOfVersion2OpensWhole(t *testing.T) {
	var stored, written any
	must(0, json.Unmarshal(must(os.ReadFile(machineProfilePath)), &stored))
	must(0, json.Unmarshal(must(json.Marshal(machineProfile())), &written))
	if !reflect.DeepEqual(stored, written) {
		t.Errorf("it came back as %v", written)
	}
}

func TestStoredProfilesKeepTheirDigests(t *testing.T) {
	rows := evenRows(5000, 25*time.Microsecond, anonymous)
	for want, profile := range map[string]*sim.Profile{"99ff7567dec1b599": fixedProfile(), "817783cb29756ef9": sim.DefaultProfile(), "bf7534ecfd93bca5": machineProfile()} {
		if got := onOneWorker(t, rows, profile).Digest; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestWakingDependsOnTheIdleTime(t *testing.T) {
	profile := steadyProfile()
	profile.Pauses, profile.Spread = nil, nil
	for every, want := range map[time.Duration]time.Duration{27 * time.Microsecond: 8000, time.Millisecond: 30_000} {
		all, _ := onOneWorker(t, evenRows(5000, every, anonymous), profile).Tail(0)
		if !isNear(all.Wait, want) || !isNear(all.Service, 10_000) {
			t.Errorf("a request every %v: %+v, want a wait of %v", every, all, want)
		}
	}
}

func TestSpreadVariesATurn(t *testing.T) {
	profile := steadyProfile()
	profile.Pauses, profile.Wakes = nil, nil
	run := onOneWorker(t, evenRows(5000, time.Millisecond, anonymous), profile)
	all, _ := run.Tail(0)
	if tail, _ := run.Tail(0.99); !isNear(all.Service, 10_000) || !isNear(tail.Service, 13_000) {
		t.Errorf("all: %+v; the tail: %+v", all, tail)
	}
}

func TestAPauseDelaysTheRequestsBehindIt(t *testing.T) {
	profile := steadyProfile()
	profile.Spread, profile.Wakes = nil, nil
	// One turn in 500 is paused, for 200 µs on average, in which 4 more requests come.
	run := onOneWorker(t, evenRows(200_000, 50*time.Microsecond, anonymous), profile)
	all, _ := run.Tail(0)
	const meanSquare = 200*200 + 200*200/12.0
	if want := time.Duration(math.Round(1000 * (200/2 + meanSquare/2/50) / 500)); !isNear(all.Pause, want) {
		t.Errorf("%+v, want a mean pause of %v", all, want)
	}
	if tail, _ := run.Tail(0.995); tail.Pause < tail.Total()*3/4 {
		t.Errorf("the tail is %+v", tail)
	}
}

func TestPipelinedReadsCostMoreThanAMultiGet(t *testing.T) {
	profile := steadyProfile()
	profile.Pauses, profile.Spread = nil, nil
	profile.Wakes = []sim.Wake{{Delay: []sim.JitterPoint{{Nanos: 1000}}}}
	for isOneCommand, want := range map[bool]time.Duration{true: 13_000, false: 31_000} {
		rows := evenRows(4000, time.Millisecond, func(int) uint32 { return 0 })
		for i := range rows {
			rows[i].TimeNanos, rows[i].Continues = rows[i-i%4].TimeNanos, isOneCommand && i%4 > 0
		}
		if all, _ := onOneWorker(t, rows, profile).Tail(0); !isNear(all.Service, want) {
			t.Errorf("one command: %v; %+v, want %v", isOneCommand, all, want)
		}
	}
}

func TestSpellsTakeTurnsFromAPlaceThatTheSeedPicks(t *testing.T) {
	profile := machineProfile()
	profile.Pauses, profile.Spread, profile.Wakes = nil, nil, nil
	meanService := func(span time.Duration, seed uint64) time.Duration {
		rows := evenRows(int(span/time.Millisecond), time.Millisecond, anonymous)
		all, _ := replay(t, rows, sim.Options{Profile: profile, Fill: sim.FillNone, Seed: seed}).Tail(0)
		return all.Service
	}
	firsts := map[time.Duration]bool{}
	for seed := range uint64(16) {
		if got := meanService(400*time.Millisecond, seed); got != 10_000 {
			t.Errorf("seed %d: a turn takes %v on average over two rounds", seed, got)
		}
		firsts[meanService(time.Millisecond, seed)] = true
	}
	if want := (map[time.Duration]bool{8000: true, 16_000: true}); !maps.Equal(firsts, want) {
		t.Errorf("the first turns took %v", firsts)
	}
}

func TestASpellChangesHowOftenPausesCome(t *testing.T) {
	wakes := []sim.Wake{{Delay: []sim.JitterPoint{{Quantile: 0.98, Nanos: 1000}, {Quantile: 0.9801, Nanos: 300_000}}}}
	pauses := &sim.Pauses{EveryNanos: 500_000, Length: []sim.JitterPoint{{Nanos: 200_000}}}
	for _, profile := range []sim.Profile{{Wakes: wakes}, {Pauses: pauses}} {
		profile.Version, profile.TurnNanos, profile.BackgroundStepNanos = 2, 10_000, 1
		// As a rule one request in 50 is paused, for 200 µs.
		for permille, want := range map[int64]time.Duration{500: 2000, 3000: 12_000} {
			profile.Spells = []sim.Spell{{Nanos: 1e9, TimePermille: 1000, PausesPermille: permille}}
			if all, _ := onOneWorker(t, evenRows(50_000, time.Millisecond, anonymous), &profile).Tail(0); !isNear(all.Pause, want) {
				t.Errorf("%+v: got %+v, want a mean pause of %v", profile, all, want)
			}
		}
	}
}
