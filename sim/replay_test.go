package sim_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/slablab/slablab/server/policy"
	"github.com/slablab/slablab/sim"
	"github.com/slablab/slablab/traces"
)

// mixedRows has every operation, multi-gets, chunked and refused sizes, and
// bursts that make workers queue and yield. It is built from integers alone.
func mixedRows(requests int) []traces.Request {
	source := rand.NewPCG(1, 2)
	below := func(limit int) int { return int(source.Uint64() % uint64(limit)) }
	sizes := []int{0, 1, 8, 24, 25, 100, 100, 100, 700, 700, 3000, 3000, 15900, 16384, 40000}
	rows := make([]traces.Request, requests)
	var nowNanos int64
	for i := range rows {
		row := traces.Request{
			Key: fmt.Appendf(nil, "key:%d", below(1+below(5000))), Client: uint32(below(7)),
			ValueBytes: uint32(sizes[below(len(sizes))]), TTLSeconds: uint32(below(2) * below(20)), Flags: uint32(below(2)),
		}
		if below(2) == 0 {
			row.Op = traces.Op(below(sim.Ops - 1))
		}
		if below(400) == 0 {
			row.ValueBytes = uint32(400_000 + below(800_000))
		}
		if i > 0 && rows[i-1].Op == traces.Get && below(3) == 0 {
			row.Op, row.Client, row.Continues = traces.Get, rows[i-1].Client, true
		} else if i%2000 > 500 {
			nowNanos += int64(below(8_000_000))
		}
		if i == requests/2 {
			row = traces.Request{Op: traces.Flush}
		}
		row.TimeNanos = nowNanos
		rows[i] = row
	}
	return rows
}

// trickle delivers a trace a few rows at a time.
type trickle struct {
	traces.Reader
	rows int
}

func (r trickle) Read(batch []traces.Request) (int, error) { return r.Reader.Read(batch[:r.rows]) }

func TestOnlyOutcomesDecideTheDigest(t *testing.T) {
	rows := mixedRows(30_000)
	base := sim.Options{Server: config("-m", "16"), Profile: fixedProfile()}
	want := replay(t, rows, base)
	if want.Stats.Evictions == 0 || want.PageMoves == 0 || want.TooLarge == 0 {
		t.Fatalf("the workload is too easy: %d evictions, %d page moves, %d too large", want.Stats.Evictions, want.PageMoves, want.TooLarge)
	}
	for name, c := range map[string]struct {
		change func(*sim.Options)
		same   bool
	}{
		"values kept":    {func(o *sim.Options) { o.KeepValues = true }, true},
		"warm-up":        {func(o *sim.Options) { o.Warmup = 10 * time.Second }, true},
		"interval":       {func(o *sim.Options) { o.Interval = 50 * time.Millisecond }, true},
		"live flags":     {func(o *sim.Options) { o.Server = config("-m", "16", "-B", "binary", "-p", "1") }, true},
		"another factor": {func(o *sim.Options) { o.Server = config("-m", "16", "-f", "2") }, false},
		"another seed":   {func(o *sim.Options) { o.Seed = 1 }, false},
		"another -R":     {func(o *sim.Options) { o.Server = config("-m", "16", "-R", "2") }, false},
	} {
		options := base
		c.change(&options)
		if got := replay(t, rows, options); (got.Digest == want.Digest) != c.same {
			t.Errorf("%s: digests %s and %s; want the same: %v", name, got.Digest, want.Digest, c.same)
		}
	}
}

func TestKeptValuesChangeNothing(t *testing.T) {
	rows := mixedRows(15_000)
	for _, flags := range []string{"-t 1 -R 3", "-M", "-C -I 2m", "--emulate 1.6.45 -o slab_automove=2", "--rebalancer marginal-hits"} {
		options := sim.Options{Server: config(strings.Fields("-m 16 " + flags)...)}
		elided := replay(t, rows, options)
		options.KeepValues = true
		if kept := replay(t, rows, options); !reflect.DeepEqual(kept, elided) {
			t.Errorf("%s: digest %s with values, %s without", flags, kept.Digest, elided.Digest)
		}
	}
}

func TestSocketSettingsDropNoRequest(t *testing.T) {
	rows := evenRows(2000, 0, func(int) uint32 { return 1 })
	for i := range rows {
		rows[i].Continues = i%1000 > 0
	}
	rows = append(rows, traces.Request{Op: traces.Flush})
	got := replay(t, rows, sim.Options{Server: config("-F", "-Z", "-o", "read_buf_mem_limit=1,ssl_chain_cert=absent.pem")})
	if got.Requests != 2001 || got.Stats.Items != 1000 {
		t.Errorf("%d requests left %d items", got.Requests, got.Stats.Items)
	}
}

func TestValuesLongerThanATurnAreKept(t *testing.T) {
	key := []byte("k")
	rows := []traces.Request{
		{Op: traces.Set, Key: key, ValueBytes: 50 << 20}, {Op: traces.Set, Key: key, ValueBytes: 34 << 20, TimeNanos: 1e9},
		{Op: traces.Get, Key: key, TimeNanos: 2e9},
	}
	options := sim.Options{Server: config("-m", "80", "-I", "40m")}
	elided := replay(t, rows, options)
	options.KeepValues = true
	if kept := replay(t, rows, options); kept.Digest != elided.Digest || kept.TooLarge != 1 || kept.Hits != 1 {
		t.Errorf("replies %v with values, and %v without", kept.replies, elided.replies)
	}
}

func TestRunsRepeatWhateverTheThreadsAndBatches(t *testing.T) {
	rows := mixedRows(10_000)
	options := sim.Options{Server: config("-m", "8"), Seed: 7}
	want := must(sim.Replay(t.Context(), traces.FromSlice(rows), options))
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	for _, procs := range []int{1, 4} {
		runtime.GOMAXPROCS(procs)
		if got := must(sim.Replay(t.Context(), trickle{traces.FromSlice(rows), procs}, options)); !reflect.DeepEqual(got, want) {
			t.Errorf("GOMAXPROCS %d: digest %s, want %s", procs, got.Digest, want.Digest)
		}
	}
}

// Clients on different workers use the same keys in the same instant, with more
// rows than may be in flight. Each read must see what the trace's order implies.
func TestEachKeyKeepsItsOrder(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	present := map[int]bool{}
	var rows []traces.Request
	var hits, misses int64
	for i := range 60_000 {
		key := random.IntN(3000)
		row := traces.Request{Key: fmt.Appendf(nil, "k%d", key), Client: random.Uint32N(50), TimeNanos: int64(i / 20_000)}
		switch random.IntN(4) {
		case 0:
			row.Op, row.ValueBytes, present[key] = traces.Set, random.Uint32N(2000), true
		case 1:
			row.Op, present[key] = traces.Delete, false
		default:
			if i > 0 && random.IntN(2) == 0 {
				row.Client, row.Continues = rows[i-1].Client, true
			}
			if present[key] {
				hits++
			} else {
				misses++
			}
		}
		rows = append(rows, row)
	}
	got := replay(t, rows, sim.Options{})
	if got.Hits != hits || got.Misses != misses {
		t.Errorf("%d hits and %d misses, want %d and %d", got.Hits, got.Misses, hits, misses)
	}
	if len(got.Warnings) != 1 || !strings.Contains(got.Warnings[0], "could not keep up") {
		t.Errorf("warnings: %q", got.Warnings)
	}
}

func evenRows(requests int, every time.Duration, client func(int) uint32) []traces.Request {
	rows := make([]traces.Request, requests)
	for i := range rows {
		rows[i] = traces.Request{TimeNanos: int64(i) * int64(every), Key: fmt.Appendf(nil, "k%d", i%1000), ValueBytes: 100, Client: client(i)}
	}
	return rows
}

func anonymous(int) uint32 { return traces.NoClient }

func TestConnectionsStayWithinTheLimit(t *testing.T) {
	rows := evenRows(3000, time.Millisecond, func(i int) uint32 { return uint32(i) })
	for limit, most := range map[string]int{"100": 99, "1024": 1000, "50000": 1000} {
		got := replay(t, rows, sim.Options{Server: config("-c", limit)})
		if used := len(got.connections); used > most || used < most*3/4 || got.Requests != 3000 {
			t.Errorf("-c %s: %d requests on %d connections", limit, got.Requests, used)
		}
	}
}

func TestClientsReconnectAfterAnIdleTimeout(t *testing.T) {
	rows := slices.Repeat(evenRows(1, 0, anonymous), 200)
	for i := range rows {
		rows[i].TimeNanos = int64(i*i) * int64(20*time.Millisecond)
	}
	if got := replay(t, rows, sim.Options{Server: config("-o", "idle_timeout=1")}); got.Hits != 199 {
		t.Errorf("%d hits, want 199", got.Hits)
	}
}

func TestLatencyIsTheProfilesSum(t *testing.T) {
	profile := &sim.Profile{
		Version: sim.ProfileVersion, BackgroundStepNanos: 1,
		NetworkNanos: 100_000, WakeNanos: 20_000, TurnNanos: 3000, ReadNanos: 400, WriteNanos: 500, BytePicos: 10,
	}
	key := []byte("k")
	got := replay(t, []traces.Request{
		{Op: traces.Set, Key: key, ValueBytes: 6000},
		{Op: traces.Get, Key: key, TimeNanos: 1e9}, {Op: traces.Get, Key: key, TimeNanos: 1e9, Continues: true},
		// This one waits 23,919 ns for the multi-get's turn to end, and finds the worker awake.
		{Op: traces.Delete, Key: key, TimeNanos: 1e9 + 1},
	}, sim.Options{Profile: profile})
	for op, want := range map[traces.Op]int64{traces.Set: 123_560, traces.Get: 123_920, traces.Delete: 23_919 + 103_500} {
		if latency := got.Latency[op].Max(); latency != want {
			t.Errorf("%v took %d ns, want %d", op, latency, want)
		}
	}
}

func TestQueueingRisesWithLoadAndFallsWithWorkers(t *testing.T) {
	p99 := func(every time.Duration, threads string) int64 {
		return replay(t, evenRows(20_000, every, anonymous), sim.Options{Server: config("-t", threads)}).AllLatency().Quantile(0.99)
	}
	idle, busy, spread := p99(time.Millisecond, "1"), p99(5*time.Microsecond, "1"), p99(5*time.Microsecond, "8")
	if busy < 2*idle || spread > busy/2 {
		t.Errorf("p99 is %d ns when idle, %d when busy, and %d when busy with 8 workers", idle, busy, spread)
	}
}

func TestWarmupKeepsStateAndResetsCounts(t *testing.T) {
	got := replay(t, evenRows(4000, time.Millisecond, anonymous), sim.Options{Warmup: 1500 * time.Millisecond})
	if got.Requests != 2500 || got.Hits != 2500 || got.Fills != 0 || got.Stats.Items != 1000 {
		t.Errorf("%d requests, %d hits, %d fills, %d items", got.Requests, got.Hits, got.Fills, got.Stats.Items)
	}
	if last, first := got.intervals[1], got.intervals[2]; !last.warmup || first.warmup || first.start != 1500*time.Millisecond {
		t.Errorf("the warm-up ends between %+v and %+v", last, first)
	}
}

func TestIntervalsWidenAsTheRunGrows(t *testing.T) {
	got := replay(t, evenRows(7200, time.Second, anonymous), sim.Options{})
	widths := map[time.Duration]int{}
	for _, interval := range got.intervals[:len(got.intervals)-1] {
		widths[interval.end-interval.start]++
	}
	if want := map[time.Duration]int{time.Second: 300, 10 * time.Second: 330, time.Minute: 59}; !reflect.DeepEqual(widths, want) {
		t.Errorf("widths %v, want %v", widths, want)
	}
}

type moveOnce struct{ done bool }

func (m *moveOnce) Decide(s *policy.Snapshot) (policy.Move, bool) {
	now := !m.done && s.Classes[9].Pages > 2
	m.done = m.done || now
	return policy.Move{From: 10, To: 20}, now
}

func TestPolicyReplacesTheAutomover(t *testing.T) {
	rows := evenRows(5000, time.Millisecond, anonymous)
	for i := range rows {
		rows[i].Key, rows[i].ValueBytes = fmt.Appendf(nil, "k%d", i), 600
	}
	got := replay(t, rows, sim.Options{Policy: func() policy.Policy { return new(moveOnce) }})
	if got.PageMoves != 1 || got.Stats.Classes[19].Pages != 1 {
		t.Errorf("%d page moves, and class 20 has %d pages", got.PageMoves, got.Stats.Classes[19].Pages)
	}
}

func TestRequestsAllocateNothing(t *testing.T) {
	allocations := func(rows []traces.Request) float64 {
		return testing.AllocsPerRun(1, func() {
			must(sim.Replay(t.Context(), traces.FromSlice(rows), sim.Options{Server: config("-m", "8")}))
		})
	}
	rows := generate("lognormal", 300_000)
	if more := allocations(rows) - allocations(rows[:100_000]); more > 1000 {
		t.Errorf("200,000 more requests took %v more allocations", more)
	}
}

// endless is a trace that calls a function at each batch, and never ends.
type endless func() error

func (e endless) Read(batch []traces.Request) (int, error) {
	batch[0] = traces.Request{Key: []byte("k")}
	if err := e(); err != nil {
		return 0, err
	}
	return 1, nil
}

type failingSink struct{ err error }

func (s failingSink) WriteInterval(*sim.Interval) error        { return s.err }
func (s failingSink) WriteRequest(*sim.RequestEvent) error     { return s.err }
func (s failingSink) WriteDeparture(*sim.DepartureEvent) error { return s.err }

func TestFailuresEndTheRun(t *testing.T) {
	failure := errors.New("the disk is full")
	fine := endless(func() error { return nil })
	ctx, cancel := context.WithCancel(t.Context())
	for name, c := range map[string]struct {
		ctx     context.Context
		trace   traces.Reader
		options sim.Options
		want    error
	}{
		"reader":     {t.Context(), endless(func() error { return failure }), sim.Options{}, failure},
		"sink":       {t.Context(), fine, sim.Options{Sink: failingSink{failure}, Interval: time.Millisecond}, failure},
		"last write": {t.Context(), traces.FromSlice(evenRows(1, 0, anonymous)), sim.Options{Sink: failingSink{failure}}, failure},
		"event sink": {t.Context(), fine, sim.Options{Events: failingSink{failure}}, failure},
		"cancelled":  {ctx, endless(func() error { cancel(); return nil }), sim.Options{}, context.Canceled},
	} {
		if result, err := sim.Replay(c.ctx, c.trace, c.options); result != nil || !errors.Is(err, c.want) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestBadInputIsNamed(t *testing.T) {
	good := traces.Request{Key: []byte("k"), TimeNanos: 5}
	for want, c := range map[string]struct {
		row     traces.Request
		options sim.Options
	}{
		"request 2 of the trace is 5ns earlier": {row: traces.Request{Key: good.Key}},
		`has the key "a long key"`:              {row: traces.Request{Key: []byte("a long key"), TimeNanos: 5}},
		`has the key "12345678\n"`:              {row: traces.Request{Key: []byte("12345678\n"), TimeNanos: 5}},
		`has the key ""`:                        {row: traces.Request{TimeNanos: 5}},
		"unknown operation 99":                  {row: traces.Request{Key: good.Key, TimeNanos: 5, Op: 99}},
		"the limit is 1 GiB":                    {row: traces.Request{Key: good.Key, TimeNanos: 5, ValueBytes: 1<<30 + 1}},
		"warm-up is -1s":                        {good, sim.Options{Warmup: -time.Second}},
		"fill TTL is -1s":                       {good, sim.Options{FillTTL: -time.Second}},
		"interval is 1µs":                       {good, sim.Options{Interval: time.Microsecond}},
		"sample is NaN":                         {good, sim.Options{Sample: math.NaN()}},
		"latency profile":                       {good, sim.Options{Profile: &sim.Profile{}}},
	} {
		if _, err := sim.Replay(t.Context(), traces.FromSlice([]traces.Request{good, c.row}), c.options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
