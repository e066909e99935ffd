package sim_test

import (
	"errors"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/sim"
	"github.com/slablab/slablab/traces"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func config(flags ...string) server.Config { return must(server.ParseConfig(flags...)) }

// fixedProfile does not change when the default is calibrated again.
func fixedProfile() *sim.Profile { return must(sim.LoadProfile("testdata/profile-version1.json")) }

// generate returns the start of a preset workload.
func generate(preset string, requests int) []traces.Request {
	workload := must(traces.Preset(preset))
	workload.Requests = int64(requests)
	return rowsOf(workload)
}

func rowsOf(workload traces.Workload) []traces.Request {
	reader := must(traces.Generate(workload, 1))
	rows := make([]traces.Request, 0, workload.Requests)
	batch := make([]traces.Request, 1024)
	for {
		n, err := reader.Read(batch)
		if errors.Is(err, io.EOF) {
			return rows
		}
		for _, row := range batch[:must(n, err)] {
			row.Key = slices.Clone(row.Key)
			rows = append(rows, row)
		}
	}
}

// span is what a recording keeps of an interval.
type span struct {
	start, end time.Duration
	warmup     bool
	totals
}

// totals are the counts that results, intervals and events must agree on.
type totals struct {
	requests, fills, hits, misses int64
	departures                    [server.Causes]int64
}

func totalsOf(t *sim.Tally) totals {
	return totals{t.Requests, t.Fills, t.Hits, t.Misses, t.Departures}
}

func (t *totals) add(other totals) {
	t.requests, t.fills = t.requests+other.requests, t.fills+other.fills
	t.hits, t.misses = t.hits+other.hits, t.misses+other.misses
	for cause, items := range other.departures {
		t.departures[cause] += items
	}
}

// recording is a result with what its sinks received.
type recording struct {
	*sim.Result
	intervals   []span
	replies     []string
	events      totals
	connections map[int]bool
}

func (r *recording) WriteInterval(i *sim.Interval) error {
	r.intervals = append(r.intervals, span{i.Start, i.End, i.Warmup, totalsOf(&i.Tally)})
	return nil
}

func (r *recording) WriteRequest(e *sim.RequestEvent) error {
	name := e.Op.String()
	if e.Fill {
		name = "fill"
	}
	r.replies, r.connections[e.Connection] = append(r.replies, name+":"+e.Status.String()), true
	switch {
	case e.Warmup:
	case e.Fill:
		r.events.fills++
	case !e.Op.IsRead():
		r.events.requests++
	case e.Status == server.Found:
		r.events.add(totals{requests: 1, hits: 1})
	default:
		r.events.add(totals{requests: 1, misses: 1})
	}
	return nil
}

func (r *recording) WriteDeparture(e *sim.DepartureEvent) error {
	if !e.Warmup && !e.LostOnFlash {
		r.events.departures[e.Cause]++
	}
	return nil
}

// record replays rows with both sinks, and checks what must hold of every run.
func record(t *testing.T, rows []traces.Request, options sim.Options) (*recording, error) {
	t.Helper()
	r := &recording{connections: map[int]bool{}}
	options.Sink, options.Events = r, r
	if options.Profile == nil {
		options.Profile = fixedProfile()
	}
	var err error
	if r.Result, err = sim.Replay(t.Context(), traces.FromSlice(rows), options); err != nil {
		return nil, err
	}
	r.checkTotals(t)
	r.checkMemory(t)
	if options.Warmup == 0 && r.Sample == 0 {
		r.checkAgainstServer(t)
	}
	return r, nil
}

func (r *recording) checkTotals(t *testing.T) {
	t.Helper()
	var sum totals
	for i, interval := range r.intervals {
		if interval.end <= interval.start || i > 0 && interval.start < r.intervals[i-1].end {
			t.Errorf("interval %d runs from %v to %v, out of order", i, interval.start, interval.end)
		}
		if !interval.warmup {
			sum.add(interval.totals)
		}
	}
	if want := totalsOf(&r.Tally); sum != want || r.events != want {
		t.Errorf("the result has %+v, its intervals %+v and its events %+v", want, sum, r.events)
	}
	if timed := r.AllLatency().Count(); timed != r.Requests+r.Fills && !r.Direct {
		t.Errorf("%d latencies for %d requests and %d fills", timed, r.Requests, r.Fills)
	}
	parts, ok := r.Tail(0)
	if all := r.AllLatency(); ok == r.Direct || ok && (parts.Total()-time.Duration(all.Sum()/all.Count())).Abs() > 4 {
		t.Errorf("the parts %+v are not those of %d ns in %d requests", parts, all.Sum(), all.Count())
	}
}

func (r *recording) checkMemory(t *testing.T) {
	t.Helper()
	bytes := int64(r.Stats.PoolPages) << 20
	for _, class := range r.Stats.Classes {
		m := class.Memory
		bytes += m.ValueBytes + m.KeyBytes + m.HeaderBytes + m.SlackBytes + m.PageTailBytes + m.FreeChunkBytes
	}
	if bytes != int64(r.Stats.Pages)<<20 {
		t.Errorf("the parts of memory come to %d bytes, in %d pages", bytes, r.Stats.Pages)
	}
}

// checkAgainstServer compares the tally, made of events, with the cache's own counters.
func (r *recording) checkAgainstServer(t *testing.T) {
	t.Helper()
	for i, class := range r.Stats.Classes {
		for cause, items := range class.Departures {
			if got := r.Classes[i].Departures[cause].Items; got != items {
				t.Errorf("class %d: %d items %v, and the cache counts %d", class.ID, got, server.Cause(cause), items)
			}
		}
	}
	if r.PageMoves != r.Stats.Mover.PagesMoved {
		t.Errorf("%d page moves, and the cache counts %d", r.PageMoves, r.Stats.Mover.PagesMoved)
	}
}

func replay(t *testing.T, rows []traces.Request, options sim.Options) *recording {
	t.Helper()
	r, err := record(t, rows, options)
	if err != nil {
		t.Fatal(err)
	}
	return r
}
