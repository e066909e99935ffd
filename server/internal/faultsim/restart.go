package faultsim

import (
	"math/rand/v2"
	"time"

	"github.com/slablab/slablab/server/internal/engine"
)

// Storage keeps a cache from one server to the next, as the file of -e does.
// Its times are nanoseconds.
type Storage interface {
	// Path is the argument of -e.
	Path() string
	// Save writes out a stopped server with these flags, at now on its clock.
	Save(e *engine.Engine, flags []string, now, unixNow int64) error
	// Spoil may damage what was saved, and says how, or else returns "".
	Spoil(*rand.Rand) string
	// Load fills a new server and uses the saved cache up. After an error the
	// server is dropped for an empty one.
	Load(e *engine.Engine, flags []string, unixNow int64) error
}

// restart stops the server wherever it is: in mid-value, mid-reply or mid-move.
// After a graceful stop the model goes on as it was, so every item must still be
// there. After a crash or damage it is empty, so any hit is wrong.
func (w *world) restart() {
	for _, c := range w.clients {
		c.read()
	}
	loss := "crashes"
	if !w.oneIn(4) {
		if err := w.storage.Save(w.rig.Engine, w.flags, w.rig.NowNanos, w.unixNanos()); err != nil {
			w.failf("saving: %w", err)
		}
		for _, e := range w.model.items {
			e.mayBeGone = w.model.expired(e) || w.model.flushed(e)
		}
		loss = w.storage.Spoil(w.Rand)
	}
	w.rig.NowNanos += w.Int64N(int64(pick(w, time.Millisecond, 2*time.Second, 3*time.Minute)))
	w.startNext()
	switch err := w.storage.Load(w.rig.Engine, w.flags, w.unixNanos()); {
	case loss == "" && err != nil:
		w.failf("loading: %w", err)
	case loss == "":
		w.coverage["restored items"] += len(w.model.items)
	case err == nil:
		w.failf("a cache is loaded in spite of %s", loss)
	default:
		w.coverage[loss]++
		w.startNext()
		clear(w.model.items)
	}
	w.step(w.rig.ClockTask())
	w.audit()
	for i := range w.clients {
		w.clients[i] = w.newClient()
	}
}

// startNext replaces the server with an empty one, whose clock starts in this second.
func (w *world) startNext() {
	now := w.rig.NowNanos
	w.rig.Close()
	w.model.clients, w.model.taken, w.admins = nil, nil, nil
	w.startSeconds += now / int64(time.Second)
	if err := w.start(); err != nil {
		panic(err) // the same flags have started a server before
	}
	w.rig.NowNanos = now % int64(time.Second)
}
