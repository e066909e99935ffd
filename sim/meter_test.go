package sim_test

import (
	"sync"
	"testing"
	"time"

	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/sim"
	"github.com/slablab/slablab/traces"
)

func TestMeterLosesNothingOfConcurrentWorkers(t *testing.T) {
	const workers, rounds = 4, 2000
	sink := new(recording)
	meter := must(sim.NewMeter(sim.MeterOptions{
		Sink:  sink,
		Stats: func(s *server.Stats) { s.Classes = make([]server.ClassStats, len(config().ChunkSizes())) },
	}))
	var working sync.WaitGroup
	for worker := range workers {
		working.Go(func() {
			for range rounds {
				for _, e := range []server.Event{
					{Kind: server.RequestEvent, Op: server.Get, Status: server.Found, Class: 3},
					{Kind: server.RequestEvent, Op: server.GetAndTouch, Status: server.NotFound},
					{Kind: server.RequestEvent, Op: server.CAS, Status: server.Stored},
					{Kind: server.StoreEvent, Status: server.Stored, Class: 3, ItemBytes: 150},
					{Kind: server.DepartureEvent, Cause: server.Evicted, Class: 3, AgeSeconds: 9},
					{Kind: server.PageMoveEvent},
				} {
					e.Source = worker
					meter.Observe(&e)
				}
				meter.Served(worker, 40*time.Microsecond)
			}
		})
	}
	for second := range 100 {
		if err := meter.Advance(time.Duration(second) * time.Second); err != nil {
			t.Fatal(err)
		}
	}
	working.Wait()
	got := must(meter.Finish(100 * time.Second))

	const each = workers * rounds
	want := totals{requests: 3 * each, hits: each, misses: each}
	want.departures[server.Evicted] = each
	var sum totals
	for _, interval := range sink.intervals {
		sum.add(interval.totals)
	}
	if totalsOf(&got.Tally) != want || sum != want {
		t.Errorf("the result has %+v and its intervals %+v, want %+v", totalsOf(&got.Tally), sum, want)
	}
	class := &got.Classes[2]
	if got.PageMoves != each || class.Hits != each || got.ItemSizes.Sum() != 150*each ||
		class.Departures[server.Evicted].AgeSeconds.Sum() != 9*each || got.Latency[traces.Cas].Sum() != 40_000*each {
		t.Errorf("got %+v", got.Tally)
	}
}
