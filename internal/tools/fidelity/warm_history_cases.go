package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/slablab/slablab/internal/base/family"
	"github.com/slablab/slablab/sim"
	"github.com/slablab/slablab/traces"
)

// A snapshot does not hold the automover's recent samples, so it cannot say which pages will move
// next, and each move drops the items on its page. Such a window is reported, but is held to no bound.
const (
	sameSettings = "the server's settings"
	whileMoving  = "the server's settings, while it moves pages"
)

var questionKinds = []string{
	"half the memory", "twice the memory", "four times the memory", "unlimited memory", "other classes", "automove on",
	"a longer TTL", "a shorter TTL", "a family dropped", "values resized",
}

// asking returns the questions that suit any server of that size, and then the others.
func asking(memoryMiB int, others ...question) []question {
	return slices.Concat([]question{
		{kind: "half the memory", flags: fmt.Sprint("-m ", memoryMiB/2)},
		{kind: "twice the memory", flags: fmt.Sprint("-m ", 2*memoryMiB)},
		{kind: "four times the memory", flags: fmt.Sprint("-m ", 4*memoryMiB)},
		{kind: "unlimited memory", flags: "-m 1048576"},
		{kind: "other classes", flags: "-f 2"},
		{kind: "other classes", flags: "-f 1.1"},
	}, others)
}

func longer(pattern family.Glob, seconds uint32) question {
	return question{kind: "a longer TTL", changes: []sim.Change{{Kind: family.TTL, Pattern: pattern, TTLSeconds: seconds}}}
}

func shorter(pattern family.Glob, seconds uint32) question {
	return question{kind: "a shorter TTL", changes: longer(pattern, seconds).changes}
}

func drop(pattern family.Glob) question {
	return question{kind: "a family dropped", changes: []sim.Change{{Kind: family.Drop, Pattern: pattern}}}
}

func resize(pattern family.Glob, factor float64) question {
	return question{kind: "values resized", changes: []sim.Change{{Kind: family.Resize, Pattern: pattern, Factor: factor}}}
}

// generated returns that many seconds of a preset, with any families in place of its own.
func generated(preset string, rate, seconds, keys int64, families ...string) func() ([]traces.Request, error) {
	return func() ([]traces.Request, error) {
		w, err := traces.Preset(preset)
		if err != nil {
			return nil, err
		}
		if w.Rate, w.Requests, w.Keys, w.Poisson = rate, rate*seconds, keys, true; len(families) > 0 {
			w.Families, w.Sizes, w.TTLs, w.Mix = strings.Join(families, "\n"), "400-900", "0", "get"
		}
		reader, err := traces.Generate(w, 7)
		if err != nil {
			return nil, err
		}
		return enlarged(readRows(reader))
	}
}

// enlarged makes values eight times as large. A cache of few items, which is quick to simulate, then
// has hundreds of pages as a real one does. With tens, chance moves of pages would decide every figure.
func enlarged(rows []traces.Request, err error) ([]traces.Request, error) {
	for i := range rows {
		rows[i].ValueBytes *= 8
	}
	return rows, err
}

var errNoSample = errors.New("set SLABLAB_SAMPLES to a folder that holds twitter-cluster52-1m.csv.zst")

// twitterSample is a million reads of Twitter's cluster 52, refilled with a TTL.
func twitterSample(ttlSeconds uint32) func() ([]traces.Request, error) {
	return func() ([]traces.Request, error) {
		file, err := traces.Open([]string{filepath.Join(os.Getenv("SLABLAB_SAMPLES"), "twitter-cluster52-1m.csv.zst")}, traces.Options{})
		if errors.Is(err, os.ErrNotExist) {
			return nil, errNoSample
		} else if err != nil {
			return nil, err
		}
		defer file.Close() //nolint:errcheck // only read
		rows, err := enlarged(readRows(file))
		for i := range rows {
			rows[i].TTLSeconds = ttlSeconds
		}
		return rows, err
	}
}

func histories() []history {
	const s = time.Second
	own := func(families ...string) func() ([]traces.Request, error) {
		return generated("lognormal", 1000, 860, 200_000, families...)
	}
	shop := own("user:{n} share=50 zipf=0.9 mix=get@19,set@1", "price:{n} share=25 keys=20000 zipf=0.8 sizes=300 ttls=3s",
		"log:{uuid} share=5 uses=1 mix=set", "cart:{hex:16} share=20 uses=6 life=40s ttls=10m")
	shopChanges := []question{
		longer("*price:*", 300), longer("*price:*", 20), shorter("*user:*", 30), shorter("*cart:*", 15), shorter("*log:*", 10),
		drop("*log:*"), drop("*user:*"), resize("*user:*", 0.4), resize("*user:*", 2),
	}
	ttls := own("even:{n} keys=15000 zipf=0 ttls=3s", "skewed:{n} keys=100000 zipf=1 ttls=60s", "visit:{n} uses=10 life=30s ttls=5s",
		"edited:{n} keys=30000 zipf=0.7 ttls=20s mix=get@2,set@1")
	ttlChanges := []question{
		longer("*even:*", 300), longer("*even:*", 10), longer("*skewed:*", 400), longer("*visit:*", 300), longer("*edited:*", 200), longer("*", 0),
		shorter("*skewed:*", 10), shorter("*skewed:*", 40), shorter("*edited:*", 5),
	}
	automove := question{kind: "automove on", flags: "-o slab_automove=1"}
	app := generated("app", 1500, 860, 150_000)
	appChanges := []question{
		longer("*price:*", 300), longer("*price:*", 15), shorter("*product:*", 60), shorter("*session:*", 30), shorter("*audit:*", 20),
		drop("*audit:*"), drop("*views/*"), resize("*product:*", 0.4), resize("*views/*", 2),
	}
	twitterChanges := []question{shorter("*", 30), shorter("*", 120), drop("1*"), resize("*", 0.5), resize("1*", 2)}
	twitterTTLs := []question{longer("*", 30), longer("*", 300), longer("1*", 120), shorter("*", 3)}
	return []history{
		{"fit", "zipf-0.7", own("k:{n} zipf=0.7"), "-m 192", 800 * s, 20 * s, asking(192, shorter("*", 30), resize("*", 0.5))},
		{"fit", "zipf-1.1", own("k:{n} zipf=1.1 keys=2000000 sizes=800-1800"), "-m 192", 800 * s, 60 * s, asking(192, shorter("*", 100))},
		{"fit", "even", own("k:{n} zipf=0 keys=70000"), "-m 192", 800 * s, 10 * s, asking(192, resize("*", 0.5))},
		{"fit", "abandoned", own("k:{n} uses=8 life=100s sizes=800-1800"), "-m 192", 800 * s, 20 * s, asking(192, shorter("*", 30))},
		{"fit", "fading", own("k:{n} uses=5 life=300s fade=3"), "-m 192", 800 * s, 30 * s, asking(192, shorter("*", 30))},
		{"fit", "churn", own("k:{n} zipf=0.9 life=200s"), "-m 192", 800 * s, 30 * s, asking(192, shorter("*", 30))},
		{"fit", "loop-and-zipf", own("row:{n} loop keys=25000", "k:{n} zipf=1"), "-m 192", 800 * s, 30 * s, asking(192, drop("*row:*"))},
		{"fit", "deletes", own("k:{n} zipf=0.8 mix=get@8,set@1,delete@1 ttls=120s,10m"), "-m 192", 800 * s, 30 * s, asking(192, longer("*", 3600))},
		{"fit", "shop-10s", shop, "-m 256", 800 * s, 10 * s, asking(256, shopChanges...)},
		{"fit", "shop-60s", shop, "-m 256", 800 * s, 60 * s, asking(256, shopChanges...)},
		{"fit", "ttls-10s", ttls, "-m 1024", 800 * s, 10 * s, ttlChanges},
		{"fit", "ttls-60s", ttls, "-m 1024", 800 * s, 60 * s, ttlChanges},
		{"fit", "calcified", own("old:{n} zipf=0.5 during=0s-300s", "new:{n} share=0.001 zipf=0.8 keys=30000 sizes=3000"),
			"-m 256 -o slab_automove=0", 800 * s, 20 * s, []question{automove, {kind: "automove on", flags: "-m 512 " + automove.flags}}},
		{"fit", "app-10s", app, "-m 512", 800 * s, 10 * s, asking(512, appChanges...)},
		{"fit", "app-60s", app, "-m 512", 800 * s, 60 * s, asking(512, appChanges...)},
		{"fit", "sessions", generated("sessions", 4000, 170, 1), "-m 96", 150 * s, 20 * s, asking(96, shorter("*", 10), resize("*", 2))},
		{"fit", "loop", generated("loop", 1000, 420, 40_000), "-m 256", 400 * s, 20 * s, asking(256, resize("*", 0.5))},
		{"fit", "peaks", generated("peaks", 2000, 430, 300_000), "-m 256", 400 * s, 30 * s, asking(256, shorter("*", 60))},
		{"fit", "ttl-mix", generated("ttl-mix", 2000, 430, 300_000), "-m 320", 400 * s, 30 * s, asking(320, longer("*", 3600), shorter("*", 5))},
		{"fit", "shift-keys", generated("shift-keys", 2000, 430, 200_000), "-m 256 -o slab_automove=0", 400 * s, 30 * s, []question{automove}},
		{"fit", "twitter-4", generated("twitter-4", 1000, 860, 300_000), "-m 384", 800 * s, 60 * s, asking(384, longer("*", 86400), resize("*", 0.5))},
		{"fit", "twitter-23", generated("twitter-23", 2000, 430, 80_000), "-m 192", 400 * s, 30 * s, asking(192, longer("*", 3600), shorter("*", 5))},
		{"fit", "twitter-52", generated("twitter-52", 4000, 330, 1_500_000), "-m 192", 300 * s, 30 * s, asking(192, shorter("*", 60))},
		{"fit", "real-10s", twitterSample(0), "-m 48", 450 * s, 10 * s, asking(48, twitterChanges...)},
		{"fit", "real-60s", twitterSample(0), "-m 96", 450 * s, 60 * s, asking(96, twitterChanges...)},
		{"fit", "real-ttl-10s", twitterSample(10), "-m 512", 450 * s, 10 * s, twitterTTLs},
		{"fit", "real-ttl-60s", twitterSample(10), "-m 512", 450 * s, 60 * s, twitterTTLs},

		// These were written after the model, to show how it does on traffic that is new to it. Fit nothing to them.
		{"judge", "app-larger", generated("app", 2500, 330, 250_000), "-m 400", 300 * s, 30 * s, asking(400, appChanges...)},
		{"judge", "lognormal", generated("lognormal", 2000, 320, 500_000), "-m 160", 300 * s, 20 * s, asking(160, shorter("*", 20), resize("*", 0.5))},
		{"judge", "twitter-12", generated("twitter-12", 500, 630, 200_000), "-m 512", 600 * s, 30 * s, asking(512, shorter("*", 20))},
		{"judge", "twitter-14", generated("twitter-14", 1500, 430, 1_000_000), "-m 24", 400 * s, 30 * s, asking(24, shorter("*", 30))},
		{"judge", "twitter-19", generated("twitter-19", 1500, 410, 1_000_000), "-m 64", 400 * s, 10 * s, asking(64, resize("*", 2))},
		{"judge", "twitter-27", generated("twitter-27", 2000, 360, 2_000_000), "-m 16", 300 * s, 60 * s, asking(16, shorter("*", 60))},
		{"judge", "twitter-37", generated("twitter-37", 500, 620, 3000), "-m 4096", 600 * s, 20 * s, []question{longer("*", 300), longer("*", 60), shorter("*", 5)}},
		{"judge", "shift", generated("shift", 1500, 430, 100_000), "-m 192 -o slab_automove=0", 400 * s, 30 * s, []question{automove}},
		{"judge", "real-early", twitterSample(0), "-m 64", 280 * s, 30 * s, asking(64, shorter("*", 60), drop("2*"), resize("*", 0.7))},
		{"judge", "real-ttl-3s", twitterSample(3), "-m 512", 330 * s, 60 * s, []question{longer("*", 15), longer("*", 60), longer("*", 300)}},
		{"judge", "real-ttl-90s", twitterSample(90), "-m 512", 380 * s, 20 * s, []question{longer("*", 300), shorter("*", 30), shorter("*", 5)}},
	}
}
