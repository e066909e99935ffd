package main

import (
	"path/filepath"
	"strings"

	"github.com/slablab/slablab/traces"
)

// flashOption starts the option that names a case's flash file.
const flashOption = "ext_path="

func (c *testCase) hasFlash() bool { return strings.Contains(c.String(), flashOption) }

// flagsIn returns the flags that put the case's flash file, if any, in a folder.
func (c *testCase) flagsIn(folder string) []string {
	flags := make([]string, len(c.Flags))
	for i, word := range c.Flags {
		flags[i] = strings.ReplaceAll(word, flashOption, flashOption+folder+string(filepath.Separator))
	}
	return flags
}

func flashWorkload(base, name, sizes, mix string, keys int64) traces.Workload {
	w := preset(base)
	w.Name, w.Sizes, w.Mix, w.Keys, w.Poisson = name, sizes, mix, keys, true
	w.Rate, w.Requests = 4000, 360_000
	return w
}

// flashSuite overflows both RAM and flash in 90 seconds. Most cases have small
// flash pages, so that there are as many as a real device has thresholds for.
func flashSuite() []testCase {
	const sizes, small = "lognormal:3000:0.5", "-m 64 -o ext_page_size=8,ext_wbuf_size=2,ext_path=flash:192m"
	reads := flashWorkload("lognormal", "reads", sizes, "get@9,set@1", 1_000_000)
	overwrites := flashWorkload("lognormal", "overwrites", sizes, "get@5,set@5", 100_000)
	overwrites.Zipf = 0.7
	ttls := flashWorkload("ttl-mix", "ttls", "lognormal:4000:0.5", "get@75,set@20,delete@5", 1_000_000)
	mixed := flashWorkload("lognormal", "mixed", "100-400@5,600-1500@3,8000-20000@2", "get@8,set@2", 1_000_000)
	shift := flashWorkload("shift", "growing", "lognormal:1500:0.3", "get@9,set@1", 1_000_000)
	shift.ShiftSizes = "lognormal:5000:0.3"
	chunked := flashWorkload("lognormal", "chunked", "lognormal:4000:1@98,300KB-900KB@2", "get@9,set@1", 200_000)
	chunked.Rate, chunked.Requests = 1000, 90_000

	var cases []testCase
	add := func(w traces.Workload, flags string) { cases = append(cases, onBothReleases(w, flags)...) }
	add(reads, small)
	add(reads, "-m 64 -o ext_path=flash:256m")
	add(reads, small+",ext_recache_rate=2")
	add(reads, small+",ext_drop_unread,ext_compact_under=4,ext_drop_under=4")
	add(overwrites, small)
	add(overwrites, small+",ext_compact_under=4,ext_max_frag=0.6")
	add(ttls, small)
	add(ttls, small+",ext_low_ttl=60,ext_item_age=2")
	add(mixed, small)
	add(mixed, small+",ext_item_size=2048")
	add(shift, small)
	add(chunked, "-m 128 -o ext_page_size=16,ext_path=flash:256m")
	return cases
}

// largeFlashSuite has a deployment's sizes and default settings, and lasts 270 seconds.
func largeFlashSuite() []testCase {
	w := flashWorkload("ttl-mix", "large", "lognormal:5000:0.7", "get@80,set@18,delete@2", 6_000_000)
	w.TTLs, w.Rate, w.Requests = "1m@2,1h@8", 10_000, 2_700_000
	return onBothReleases(w, "-m 1024 -o ext_path=flash:3g")
}

func onBothReleases(w traces.Workload, flags string) []testCase {
	return []testCase{
		{Workload: w, Release: oldRelease, Flags: strings.Fields(flags)},
		{Workload: w, Release: newRelease, Flags: strings.Fields(flags)},
	}
}
