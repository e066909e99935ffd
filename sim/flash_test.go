package sim_test

import (
	"math"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/sim"
	"github.com/slablab/slablab/traces"
)

const smallFlash = "ext_page_size=4,ext_wbuf_size=2,ext_path="

// flashRows hold about 100 MB, in values of which some are chunked.
func flashRows(requests int64) []traces.Request {
	w := must(traces.Preset("lognormal"))
	w.Requests, w.Rate, w.Poisson, w.Keys, w.Zipf = requests, 2000, true, 12_000, 0.6
	w.Sizes, w.Mix = "8000@2000,600KB@1", "get@16,set@3,delete@1"
	return rowsOf(w)
}

func flashConfig(release, file string) server.Config {
	return config("-m", "16", "--emulate", release, "-o", smallFlash+file)
}

func TestFlashIsModelledWithoutAFile(t *testing.T) {
	rows, path := flashRows(20_000), filepath.Join(t.TempDir(), "flash")
	for _, release := range []string{"1.6.18", "1.6.45"} {
		options := sim.Options{Server: flashConfig(release, path+":32m")}
		full := replay(t, rows, options)
		flash, counted := full.Flash, full.Stats.Flash
		if flash.Reads == 0 || flash.PageEvictions == 0 || flash.Misses == 0 || flash.Lost < flash.Misses || !full.UncalibratedFlash {
			t.Errorf("%s: the tier did not overflow: %+v", release, flash)
		}
		if flash.Reads != counted.Gets || flash.Misses != counted.Misses || flash.BytesWritten != counted.BytesWritten {
			t.Errorf("%s: the tally has %+v, and the server %+v", release, flash, counted)
		}
		if inRAM := replay(t, rows, sim.Options{Server: config("-m", "16", "--emulate", release)}); full.MissRatio() > inRAM.MissRatio()-0.05 {
			t.Errorf("%s: miss ratio %v with flash, and %v without", release, full.MissRatio(), inRAM.MissRatio())
		}

		options.KeepValues = true
		if kept := replay(t, rows, options); kept.Digest != full.Digest || kept.Flash != flash || kept.Stats.Flash.BadChecksums > 0 {
			t.Errorf("%s: keeping values gives %+v, not %+v", release, kept.Flash, flash)
		}
		options.Direct = true
		if direct := replay(t, rows, options); math.Abs(direct.MissRatio()-full.MissRatio()) > 0.02 || direct.Flash.Misses == 0 {
			t.Errorf("%s: miss ratio %v directly, and %v in full", release, direct.MissRatio(), full.MissRatio())
		}
	}
	if _, err := os.Stat(path); err == nil {
		t.Error("a replay made the file")
	}
}

func TestAValueGoneFromFlashIsAMissAndIsFilled(t *testing.T) {
	run := replay(t, flashRows(20_000), sim.Options{Server: flashConfig("1.6.18", "f:32m")})
	var serverHits int64
	for _, class := range run.Stats.Classes {
		serverHits += class.Hits
	}
	if run.Hits != serverHits-run.Flash.Misses || run.Fills != run.Misses || run.Flash.Misses == 0 {
		t.Errorf("%d hits, %d misses and %d fills; the server counts %d hits, of which %d were gone", run.Hits, run.Misses, run.Fills, serverHits, run.Flash.Misses)
	}
}

func TestFlashCountersLeaveOutTheWarmup(t *testing.T) {
	rows, options := flashRows(24_000), sim.Options{Server: flashConfig("1.6.18", "f:32m"), Direct: true}
	whole := replay(t, rows, options).Flash
	options.Warmup = time.Duration(rows[16_000].TimeNanos)
	late, early := replay(t, rows, options).Flash, replay(t, rows[:16_000], sim.Options{Server: options.Server, Direct: true}).Flash
	if early.Reads == 0 || late.Reads != whole.Reads-early.Reads || late.BytesWritten > whole.BytesWritten-early.BytesWritten {
		t.Errorf("%+v after the warm-up, %+v in it, and %+v in all", late, early, whole)
	}
}

func TestAProfileSetsTheSpeedOfFlash(t *testing.T) {
	rows, profile := flashRows(20_000), fixedProfile()
	for _, c := range []struct {
		flash sim.FlashProfile
		want  time.Duration
	}{
		{sim.FlashProfile{ReadNanos: 300_000, WriteNanos: 1, ReadMegabytesPerSecond: 100_000, WriteMegabytesPerSecond: 1000}, 300 * time.Microsecond},
		{sim.FlashProfile{ReadNanos: 1, WriteNanos: 1, ReadMegabytesPerSecond: 80, WriteMegabytesPerSecond: 1000}, 100 * time.Microsecond},
	} {
		profile.Flash = &c.flash
		run := replay(t, rows, sim.Options{Server: flashConfig("1.6.45", "f:1g"), Profile: profile})
		all, _ := run.Tail(0)
		// Some reads are served from a write buffer, and some requests wait behind another's read.
		each := all.Flash * time.Duration(run.Requests+run.Fills) / time.Duration(run.Flash.Reads)
		if tail, _ := run.Tail(0.95); each < c.want*2/3 || each > c.want*3/2 || tail.Flash < tail.Total()/2 || run.UncalibratedFlash {
			t.Errorf("%+v: a read takes %v, and the tail is %+v", c.flash, each, tail)
		}
	}
}

func TestFlashCostsNoMemoryForItsSize(t *testing.T) {
	rows := flashRows(20_000)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	result := must(sim.Replay(t.Context(), traces.FromSlice(rows), sim.Options{Server: config("-m", "16", "-o", "ext_path=f:1t")}))
	runtime.ReadMemStats(&after)
	if allocated := int64(after.TotalAlloc - before.TotalAlloc); result.Stats.Flash.LimitBytes != 1<<40 || allocated > result.Flash.BytesWritten/2 {
		t.Errorf("allocated %d bytes, to write %d of %d", allocated, result.Flash.BytesWritten, result.Stats.Flash.LimitBytes)
	}
}
