package advise

import (
	"encoding/json"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/slablab/slablab/analysis/internal/report"
	"github.com/slablab/slablab/analysis/internal/results"
	"github.com/slablab/slablab/analysis/internal/store"
	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/traces"
	"github.com/slablab/slablab/traces/snapshot"
)

var users = stock{prefix: "user", items: 2000, valueBytes: 500, spanSeconds: 60}

// brief is a family with a TTL of 2 s.
func brief(prefix string, items int) stock {
	return stock{prefix: prefix, items: items, valueBytes: 100, spanSeconds: 2, ttlSeconds: 2}
}

// besideUsers makes every other request a hit on users.
func besideUsers(other func(n int, random *rand.Rand) traces.Request) func(int, *rand.Rand) traces.Request {
	return func(n int, random *rand.Rand) traces.Request {
		if n%2 == 0 {
			return read("user", random.IntN(users.items), users.valueBytes)
		}
		return other(n/2, random)
	}
}

func as(op traces.Op, r traces.Request) traces.Request {
	r.Op = op
	return r
}

func TestTheApplicationsTroubleIsNamedFirstWithItsOutcome(t *testing.T) {
	site := stock{prefix: "site", items: 1, valueBytes: 200_000}
	for _, c := range []struct {
		kind, pattern string
		held          []stock
		request       func(n int, random *rand.Rand) traces.Request
		// truth is the settled miss ratio with the remedy, or negative if it promises none.
		truth float64
	}{
		// Each key is read once in 2 s, so with a TTL of 30 s one read in 16 misses.
		{"ttl", "price:*", []stock{brief("price", 430)}, func(_ int, random *rand.Rand) traces.Request {
			r := read("price", random.IntN(1000), 100)
			r.TTLSeconds = 2
			return r
		}, 0.5 / 16},
		{"ttl-over-30-days", "menu:*", nil, func(n int, _ *rand.Rand) traces.Request {
			r := read("menu", n/2%200, 0)
			if n%2 == 1 {
				r.Op, r.PastExpiry = traces.Delete, true
			}
			return r
		}, 0},
		{"never-stored", "ban:*", nil, evenly("ban", 500, 0), 0.5 / 61},
		{"never-stored", "token:*", nil, func(n int, _ *rand.Rand) traces.Request { return read("token", n, 0) }, -1},
		{"item-size-limit", "chunk:*", nil, evenly("chunk", 4, 1_300_000), 0},
		{"deletes", "user:*", nil, func(_ int, random *rand.Rand) traces.Request {
			return as(traces.Delete, read("user", random.IntN(300), 0))
		}, 0},
		{"hot-key", "", []stock{site}, evenly("site", 1, site.valueBytes), -1},
	} {
		t.Run(c.kind+" "+c.pattern, func(t *testing.T) {
			t.Parallel()
			a := situation{"-m 64", nil, append([]stock{users}, c.held...), besideUsers(c.request)}.advise(t)
			if !slices.Equal(kindsOf(a), []string{c.kind}) || c.pattern != "" && a.Remedies[0].Pattern != c.pattern {
				t.Fatalf("got %+v", a.Remedies)
			}
			wantOutcome(t, a.Remedies[0], c.truth)
			if strings.Contains(a.Headline, "More memory would cure") || strings.Contains(a.Sentence, "Leave") {
				t.Errorf("it says %s %s", a.Headline, a.Sentence)
			}
		})
	}
}

func wantOutcome(t *testing.T, remedy results.Remedy, truth float64) {
	t.Helper()
	if (remedy.MissRatio == nil) != (truth < 0) {
		t.Fatalf("got %+v, want the figure %v", remedy, truth)
	} else if truth < 0 {
		return
	}
	if low, high := remedy.MissRatioRange.Bounds(*remedy.MissRatio); truth < low || truth > high {
		t.Errorf("the truth is %.3f: %s", truth, remedy.Text)
	}
}

func TestUnreadItemsGoBeforeMoreMemoryIsBought(t *testing.T) {
	t.Parallel()
	// 3,000 of the 5,000 users are held, and all would fit if the logs went.
	held := []stock{
		{prefix: "user", items: 3000, valueBytes: 4400, spanSeconds: 10, evicted: 1e6},
		{prefix: "logs", items: heldItems - 3000, valueBytes: 4400, spanSeconds: 10, evicted: 1e6},
	}
	a := situation{"-m 32", nil, held, func(n int, random *rand.Rand) traces.Request {
		if n%2 == 0 {
			return as(traces.Set, read("logs", heldItems+n, 4400))
		}
		return read("user", random.IntN(5000), 4400)
	}}.advise(t)
	if top := a.Remedies[0]; top.Kind != "drop" || !slices.Equal(top.ReplayFlags, []string{"--drop", "logs:*"}) || !slices.Contains(kindsOf(a), "more-memory") {
		t.Fatalf("got %+v", a.Remedies)
	}
	wantOutcome(t, a.Remedies[0], 0)
}

func TestALimitIsNotRaisedForValuesThatWouldPushOthersOut(t *testing.T) {
	t.Parallel()
	held := []stock{{prefix: "user", items: heldItems, valueBytes: 4400, spanSeconds: 20, evicted: 1e6}}
	a := situation{"-m 32", nil, held, func(n int, random *rand.Rand) traces.Request {
		if n%100 == 0 {
			return read("video", n, 1_500_000) // each is read once
		}
		return read("user", random.IntN(heldItems+500), 4400)
	}}.advise(t)
	at := slices.Index(kindsOf(a), "item-size-limit")
	if at < 0 || a.Remedies[at].Flags != nil || !strings.Contains(a.Remedies[at].Text, "would not help") {
		t.Errorf("got %+v", a.Remedies)
	}
}

func TestRemediesAreReplayedTogether(t *testing.T) {
	t.Parallel()
	a := situation{"-m 64", nil, []stock{users, brief("price", 215), brief("stock", 215)}, besideUsers(func(n int, random *rand.Rand) traces.Request {
		r := read([]string{"price", "stock"}[n%2], random.IntN(500), 100)
		r.TTLSeconds = 2
		return r
	})}.advise(t)
	if a.Together == nil || len(a.Together.ReplayFlags) != 4 || !strings.Contains(a.Together.Text, "1 and 2") {
		t.Fatalf("got %+v with %+v", a.Together, a.Remedies)
	}
	wantOutcome(t, *a.Together, 0.5/16)
}

func TestAHotKeyIsNamedButNotInTheReport(t *testing.T) {
	t.Parallel()
	for _, key := range []string{"session:9f3a07c2d1e84b56", "site:config"} {
		a := situation{"-m 64", nil, []stock{users}, besideUsers(func(int, *rand.Rand) traces.Request {
			return traces.Request{Key: []byte(key), ValueBytes: 200_000}
		})}.advise(t)
		var page strings.Builder
		dir := t.TempDir()
		if err := errors.Join(os.WriteFile(filepath.Join(dir, store.AdviceFile), must(json.Marshal(a)), 0o666), report.Write(&page, dir)); err != nil {
			t.Fatal(err)
		}
		if !strings.Contains(a.Sentence, key) || strings.Contains(page.String(), key) || !strings.Contains(page.String(), "One key of") {
			t.Errorf("the advice lacks %s, or the report has it: %s", key, a.Sentence)
		}
	}
}

func TestAHealthyServerIsLeftAlone(t *testing.T) {
	t.Parallel()
	a := situation{"-m 64", nil, []stock{users}, evenly("user", users.items, users.valueBytes)}.advise(t)
	if a.Remedies == nil || len(a.Remedies) > 0 || !strings.HasPrefix(a.Sentence, "Leave it as it is") || a.RecordedAt != "1970-01-12T13:46:40Z" {
		t.Errorf("got %+v", a)
	}
}

func TestOtherClassesMustBeASureGainOrASafetyMatter(t *testing.T) {
	for name, c := range map[string]struct {
		estimate
		risk, says string
	}{
		"a clear gain":   {estimate{0.36, 0.35, 0.37}, "", "takes a restart"},
		"a small gain":   {estimate{0.396, 0.395, 0.397}, "", ""},
		"an unsure gain": {estimate{0.36, 0.3, 0.41}, "", ""},
		"a gap":          {estimate{0.41, 0.4, 0.42}, "there is a gap", "for safety: with today's, there is a gap"},
	} {
		a := adviser{has: isChecked, model: &results.Summary{MissRatio: 0.4}}
		a.advice.Memory.SlackBytes = 1
		tuning := &results.Tuning{Baseline: results.Setting{Risk: c.risk}, Recommendation: results.Recommendation{BeatsDefaults: c.risk == ""}}
		if text := a.judgeClasses(tuning, c.estimate); (text == "") != (c.says == "") || !strings.Contains(text, c.says) {
			t.Errorf("%s gave %q", name, text)
		}
	}
}

func TestTheToleranceFollowsTheMissRatio(t *testing.T) {
	for _, c := range []struct {
		server, model float64
		agrees        bool
	}{{0.5, 0.509, true}, {0.5, 0.511, false}, {0.03, 0.0325, true}, {0.03, 0.0335, false}, {0.002, 0.0029, true}, {0.002, 0.0031, false}} {
		misses := int64(c.server * 1e6)
		a := adviser{window: &Window{GetHits: 1e6 - misses, GetMisses: misses}}
		if check := a.checkOf(&results.Summary{GetHits: 1e6, MissRatio: c.model}); check.Agrees != c.agrees {
			t.Errorf("%v against the server's %v gave %+v", c.model, c.server, check)
		}
	}
}

func TestAPageThatOnlyTheServerMovedWidensTheToleranceOfASmallCache(t *testing.T) {
	window := &Window{GetHits: 4500, GetMisses: 5500, Start: reading("slabs_moved=0"), End: reading("slabs_moved=1")}
	a := adviser{window: window, counters: countersOf(window)}
	for _, c := range []struct {
		pages  int
		moved  int64
		model  float64
		agrees bool
	}{{17, 0, 0.538, true}, {17, 1, 0.538, false}, {1024, 0, 0.538, false}, {17, 0, 0.529, false}} {
		if check := a.checkOf(&results.Summary{GetHits: 10_000, MissRatio: c.model, TotalPages: c.pages, SlabsMoved: c.moved}); check.Agrees != c.agrees {
			t.Errorf("%+v gave %+v", c, check)
		}
	}
}

// reading makes a header from words such as uptime=5, 3:total_pages=1, items:3:age=9 and set:maxconns=40.
func reading(words string) *snapshot.Header {
	h := &snapshot.Header{General: map[string]string{}, Settings: map[string]string{}, Slabs: map[string]string{}, Items: map[string]string{}}
	for word := range strings.FieldsSeq(words) {
		switch name, value, _ := strings.Cut(word, "="); {
		case strings.HasPrefix(name, "set:"):
			h.Settings[name[4:]] = value
		case strings.HasPrefix(name, "items:"):
			h.Items[name] = value
		case strings.Contains(name, ":"):
			h.Slabs[name] = value
		default:
			h.General[name] = value
		}
	}
	return h
}

func TestCountersAloneGiveRemediesButNoPredictions(t *testing.T) {
	const (
		old   = "uptime=900000 limit_maxbytes=1073741824 bytes=900000000 evictions=0 cmd_get=1000000 get_hits=990000 get_misses=10000 cmd_set=10000 total_connections=500 "
		tight = old + "get_hits=600000 get_misses=400000 cmd_set=400000 evictions=390000 "
		class = "9:chunk_size=600 9:total_pages=1024 9:get_hits=600000 items:9:number=1700000 items:9:mem_requested=900000000 items:9:evicted=390000 "
		stuck = tight + "5:chunk_size=240 5:total_pages=1000 items:5:number=4000000 items:5:age=800000 " +
			"9:chunk_size=600 9:total_pages=24 9:get_hits=600000 items:9:number=40000 items:9:age=5 items:9:evicted=390000 items:9:evicted_time=5 "
	)
	for name, c := range map[string]struct{ flags, start, end, kinds, says string }{
		"healthy":              {end: old, says: "Leave it as it is"},
		"full, from stats":     {end: tight, says: `The output of "stats settings", "stats slabs", and "stats items" would tell more`},
		"evicted young":        {end: tight + class + "items:9:evicted_time=40", kinds: "more-memory", says: "cache_memlimit 2048"},
		"evicted old":          {end: tight + class + "items:9:evicted_time=400000", says: "shows no remedy"},
		"evicted unread":       {end: tight + "cmd_set=5000000 evictions=4900000 evicted_unfetched=4800000", kinds: "drop", says: "98% of the evicted"},
		"calcified":            {flags: "-o slab_automove=0", end: stuck + "set:slab_automove=0", kinds: "automove", says: "slabs automove 1"},
		"perhaps calcified":    {end: stuck, kinds: "automove", says: "That happens when automove is off"},
		"cannot move pages":    {end: stuck + "set:slab_reassign=no set:slab_automove=0", kinds: "automove", says: "Restart it"},
		"starved all the same": {end: stuck + "set:slab_automove=1", kinds: "more-memory", says: "Class 9 is starved"},
		"flushed hourly":       {end: old + "cmd_flush=250", kinds: "flush", says: "once in 1 hour"},
		"flushed long ago":     {end: old + "cmd_flush=3", says: "Leave"},
		"out of connections":   {end: old + "max_connections=1024 rejected_connections=70", kinds: "connection-limit", says: "-c 2048"},
		"refused as too large": {end: old + "store_too_large=900", kinds: "item-size-limit", says: "900 stores"},
		"refused under -M":     {flags: "-M", end: old + "store_no_memory=900", kinds: "allow-evictions", says: "without -M"},
		"buffers":              {end: old + "read_buf_bytes=600000000 curr_connections=10", kinds: "buffer-memory", says: "read_buf_mem_limit=32"},
		"far too large":        {end: old + "bytes=20000000", kinds: "less-memory", says: "-m 128"},
		"young":                {end: old + "bytes=20000000 uptime=600", kinds: "still-filling", says: "10 minutes after"},
		"growing":              {start: old + "bytes=20000000", end: old + "uptime=900060 bytes=21000000 cmd_get=1010000 get_hits=997500 get_misses=12500", kinds: "still-filling", says: "25.0% of reads missed in 1 minute"},
		"drifting":             {start: old + "bytes=20000000", end: old + "uptime=900060 bytes=21000000 cmd_get=1010000 get_hits=1000000 total_items=5000 curr_items=90", says: "Leave"},
		"expiring":             {end: old + "get_hits=700000 get_misses=300000 get_expired=120000", kinds: "ttl", says: "At least 12.0%"},
		"reset between":        {start: tight, end: old + "uptime=900060", says: "since the server started"},
		"small for flash": {flags: "-o ext_path=f:8g", kinds: "flash", says: "extstore item_size 256",
			end: tight + class + "items:9:mem_requested=680000000 items:9:evicted_time=400000 extstore_limit_maxbytes=8589934592 extstore_bytes_used=0"},
	} {
		options := Options{Window: &Window{End: reading(c.end)}}
		if c.start != "" {
			options.Window.Start = reading(c.start)
		}
		options.Out, options.Replay.Server = t.TempDir(), must(server.ParseConfig(strings.Fields("-m 1024 "+c.flags)...))
		a := must(Run(t.Context(), nil, options))
		said := a.Headline + a.Sentence + a.Lacks
		for _, d := range a.Diagnoses {
			said += d.Title
		}
		for _, remedy := range a.Remedies {
			if said += remedy.LiveCommand; remedy.MissRatio != nil {
				t.Errorf("%s: it predicts %+v", name, remedy)
			}
		}
		if strings.Join(kindsOf(a), " ") != c.kinds || !strings.Contains(said, c.says) || a.BaselineMissRatio == nil || a.Flags == nil {
			t.Errorf("%s: got %v: %s", name, kindsOf(a), said)
		}
	}
}

func TestAFamilyThatIsNamedByAPhraseIsQuoted(t *testing.T) {
	for name, want := range map[string]string{"user:*": "user:*", "other keys": `The family "other keys"`} {
		if got := nameOf(results.Family{Name: name}); got != want {
			t.Errorf("a sentence begins with %q, not %q", got, want)
		}
	}
}
