package shadow

import (
	"context"
	"errors"
	"io"
	"strconv"
	"testing"
	"time"

	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/sim/internal/measure"
	"github.com/slablab/slablab/sim/internal/node"
	"github.com/slablab/slablab/traces"
)

// whole is a server with all the keys, and an application of its own that refills what it misses.
type whole struct {
	*node.Node
	reads, misses int64
	// evicted, if not nil, hears of each eviction.
	evicted func(*server.Event)
}

func newWhole(t *testing.T, memoryMiB int64, flags ...string) *whole {
	config, err := server.ParseConfig(append([]string{"-m", strconv.FormatInt(memoryMiB, 10)}, flags...)...)
	if err != nil {
		t.Fatal(err)
	}
	w := new(whole)
	if w.Node, err = node.New(node.Options{Server: config, Direct: true, Seed: uint64(memoryMiB), Listeners: []measure.Listener{w}}); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(w.Close)
	return w
}

func (*whole) Served(*measure.Request)  {}
func (*whole) Replied(*measure.Request) {}
func (*whole) Err() error               { return nil }

func (w *whole) Observed(e *measure.Event) {
	if w.evicted != nil && e.Kind == server.DepartureEvent && e.Cause == server.Evicted {
		w.evicted(e.Event)
	}
}

// serve appends the requests that the server gets for a row, as its packets would show them.
// Each of the clients makes the request before any of them refills.
func (w *whole) serve(seen []traces.Request, row traces.Request, clients int) []traces.Request {
	_ = w.AdvanceTo(context.Background(), row.TimeNanos)
	do := func(r traces.Request) bool {
		reply := w.Server().Do(0, &server.Request{
			Op: server.Op(r.Op), Key: r.Key, Exptime: int64(min(r.TTLSeconds, longestTTLSeconds)), Number: 1,
			ValueBytes: int(r.ValueBytes), Value: keptValue[:min(r.ValueBytes, server.KeptValueBytes)],
		})
		if r.Outcome = traces.Miss; reply.Status == server.Found || reply.Status == server.Stored {
			r.Outcome = traces.Hit
		}
		if r.Op.IsRead() {
			r.ValueBytes, r.TTLSeconds = uint32(reply.ValueBytes), 0
		}
		seen = append(seen, r)
		return r.Outcome == traces.Hit
	}
	misses := 0
	for range clients {
		if found := do(row); row.Op.IsRead() {
			if w.reads++; !found {
				w.misses, misses = w.misses+1, misses+1
			}
		}
	}
	for row.Op = traces.Set; misses > 0 && row.ValueBytes > 0; misses-- {
		do(row)
	}
	return seen
}

func (w *whole) stats() (stats server.Stats) {
	w.Server().Stats(&stats)
	return stats
}

// outcome compares a shadow with a whole server of its size, from when the shadow had settled.
type outcome struct {
	settledAt                    time.Duration
	reads, misses, shadowsMisses float64
	// forecasts has the times at which it expected to settle.
	forecasts []time.Duration
}

func (o *outcome) errorPoints() float64 { return 100 * (o.shadowsMisses - o.misses) / o.reads }

// world plays one workload to whole servers of several sizes, and lets shadows follow the first.
type world struct {
	t        *testing.T
	servers  map[int64]*whole
	observed *whole
	options  Options
	shadows  *Set
	// beginsAt is when the shadows start, by which time the servers are warm.
	beginsAt, period time.Duration
	outcomes         map[int64]*outcome
	lostWithPages    int64
	clients          int
	// afterPeriod may be nil.
	afterPeriod func(now time.Duration, p Period)
}

func newWorld(t *testing.T, items int64, sizesMiB []int64, flags ...string) *world {
	w := &world{t: t, servers: map[int64]*whole{}, outcomes: map[int64]*outcome{}, period: 2 * time.Second, clients: 1}
	for _, size := range sizesMiB {
		w.servers[size], w.outcomes[size] = newWhole(t, size, flags...), new(outcome)
	}
	w.observed, w.options = w.servers[sizesMiB[0]], Options{Flags: append([]string{"-m", strconv.FormatInt(sizesMiB[0], 10)}, flags...), Items: items}
	t.Cleanup(func() {
		if w.shadows != nil {
			w.shadows.Close()
		}
	})
	return w
}

func generated(t *testing.T, rate, requests int64, families string) traces.Reader {
	workload := traces.ApplicationPresets()[0]
	workload.Rate, workload.Requests, workload.Families = rate, requests, families
	trace, err := traces.Generate(workload, 1)
	if err != nil {
		t.Fatal(err)
	}
	return trace
}

func (w *world) play(trace traces.Reader) {
	var seen []traces.Request
	if w.options.FromLog {
		w.observed.evicted = func(e *server.Event) {
			if w.shadows != nil {
				w.shadows.Play([]traces.Request{{Op: traces.Set, Key: e.Key, ValueBytes: uint32(e.ValueBytes), TTLSeconds: uint32(max(e.TTLSeconds, 0))}})
			}
		}
	}
	periodEnd := w.beginsAt
	for rows := make([]traces.Request, 1024); ; {
		n, err := trace.Read(rows)
		if errors.Is(err, io.EOF) {
			return
		} else if err != nil {
			w.t.Fatal(err)
		}
		for _, row := range rows[:n] {
			for ; time.Duration(row.TimeNanos) >= periodEnd; periodEnd += w.period {
				w.endPeriod(periodEnd)
			}
			for _, s := range w.servers {
				if seen = s.serve(seen[:0], row, w.clients); s == w.observed && w.shadows != nil {
					w.show(seen)
				}
			}
		}
	}
}

func (w *world) show(seen []traces.Request) {
	for i := range seen {
		r := &seen[i]
		// The log shows a store as a lookup. That of the first refill misses.
		if r.TimeNanos -= int64(w.beginsAt); w.options.FromLog && !r.Op.IsRead() {
			if r.Op = traces.Get; i == w.clients {
				r.Outcome = traces.Miss
			}
		}
	}
	w.shadows.Play(seen)
}

func (w *world) endPeriod(now time.Duration) {
	stats := w.observed.stats()
	if w.shadows == nil {
		var bytes, chunks int64
		for _, class := range stats.Classes {
			w.options.Pages, bytes, chunks = append(w.options.Pages, class.Pages), bytes+class.UsedChunks*int64(class.ChunkBytes), chunks+class.UsedChunks
		}
		w.options.ChunkBytes = bytes / max(chunks, 1)
		var err error
		if w.shadows, err = New(w.options); err != nil {
			w.t.Fatal(err)
		}
	}
	counters := Counters{HasEvicted: stats.Evictions > 0, LostWithPages: -w.lostWithPages}
	for _, class := range stats.Classes {
		counters.LostWithPages += class.Departures[server.PageMoved]
	}
	w.lostWithPages += counters.LostWithPages
	p, err := w.shadows.Take(now-w.beginsAt, counters)
	if err != nil {
		w.t.Fatal(err)
	}
	for _, e := range p.Estimates {
		if o, s := w.outcomes[e.MemoryBytes>>20], w.servers[e.MemoryBytes>>20]; o != nil && e.Flags == nil {
			o.add(e, s, now-w.beginsAt-w.period)
			if e.IsSettled && w.options.FromLog {
				o.shadowsMisses += float64(w.observed.misses)
			}
		}
	}
	for _, s := range w.servers {
		s.reads, s.misses = 0, 0
	}
	if w.afterPeriod != nil {
		w.afterPeriod(now-w.beginsAt, p)
	}
}

func (o *outcome) add(e Estimate, s *whole, start time.Duration) {
	if !e.IsSettled {
		if e.SettlesInSeconds > 0 {
			o.forecasts = append(o.forecasts, start+time.Duration(e.SettlesInSeconds)*time.Second)
		}
		return
	}
	if o.reads == 0 {
		o.settledAt = start
	}
	o.reads, o.misses, o.shadowsMisses = o.reads+float64(s.reads), o.misses+float64(s.misses), o.shadowsMisses+e.Misses
}
