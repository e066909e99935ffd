package sim

import (
	"time"

	"github.com/slablab/slablab/server"
)

// worker is the modelled time of one worker thread.
type worker struct {
	busyUntilNanos int64
	// woken is set from the drawing of a wake-up until the turn that it was for.
	woken bool
	// workLeftNanos is the work that it does before its next pause.
	workLeftNanos int64
	// pausedNanos sums its pauses. The last is lastPauseNanos long, and may not be over.
	pausedNanos, lastPauseNanos, lastPauseEndNanos int64
}

// pause keeps the worker from its work for longer.
func (k *worker) pause(nanos int64) {
	k.busyUntilNanos += nanos
	k.pausedNanos += nanos
	k.lastPauseNanos, k.lastPauseEndNanos = nanos, k.busyUntilNanos
}

// pausedBy returns how long the worker has been paused, from the start until now.
func (k *worker) pausedBy(nowNanos int64) int64 {
	return k.pausedNanos - min(max(k.lastPauseEndNanos-nowNanos, 0), k.lastPauseNanos)
}

func (w *world) wakeWorker(worker int) {
	k := &w.workers[worker]
	if w.cost.machine != nil && w.nowNanos > k.busyUntilNanos {
		w.cost.machine.wake(k, w.nowNanos)
	}
	w.queue.RunBy(worker, max(w.nowNanos, k.busyUntilNanos))
}

// runTurn lets a worker serve one connection. A step that answers nothing and
// asks nothing of flash, such as adopting a connection, takes no time.
func (w *world) runTurn(worker int) {
	w.beginTurn()
	wanted := w.server.Step(worker, w.nowNanos)
	if len(w.answered) > 0 || w.awaitsFlash {
		w.chargeTurn(worker)
	}
	if w.endTurn() {
		wanted = w.nowNanos
	}
	if wanted != server.Never {
		w.queue.RunBy(worker, max(wanted, w.nowNanos, w.workers[worker].busyUntilNanos))
	}
}

// turn is what the requests that are answered together share.
type turn struct {
	worker int
	// repliedNanos is when the replies leave, and pauseNanos how much of the turn was a pause.
	repliedNanos, pauseNanos int64
}

func (w *world) chargeTurn(worker int) {
	k, t := &w.workers[worker], turn{worker: worker}
	nanos := w.cost.turnNanos(w.answered, w.nowNanos > k.busyUntilNanos || k.woken)
	if k.busyUntilNanos = w.nowNanos + nanos; w.cost.machine != nil {
		t.pauseNanos = w.cost.machine.disturb(k, w.nowNanos, w.cost.steadyNanos(k.woken))
	}
	t.repliedNanos = k.busyUntilNanos + w.cost.coldNanos(w.nowNanos-w.quietFromNanos)
	w.quietFromNanos = max(w.quietFromNanos, k.busyUntilNanos)

	c := w.served
	switch {
	case len(w.answered) == 0:
		return
	case w.awaitsFlash && !w.resumed:
		c.unwritten = append(c.unwritten, w.answered...)
		return
	case len(c.unwritten) > 0:
		for _, r := range c.unwritten {
			w.complete(r, &t)
		}
		c.unwritten = c.unwritten[:0]
	}
	for _, r := range w.answered {
		w.complete(r, &t)
	}
}

// partsOf splits the latency of a request that is answered in this turn.
func (w *world) partsOf(r *request, t *turn, receivedNanos int64) LatencyParts {
	waitNanos := w.nowNanos - r.arrivalNanos - r.flashNanos
	var pausedNanos int64
	if w.cost.machine != nil {
		pausedNanos = min(max(w.workers[t.worker].pausedNanos-t.pauseNanos-r.pausedBeforeNanos, 0), waitNanos)
	}
	return LatencyParts{
		Wait: time.Duration(waitNanos - pausedNanos), Service: time.Duration(t.repliedNanos - w.nowNanos - t.pauseNanos),
		Flash: time.Duration(r.flashNanos), Pause: time.Duration(pausedNanos + t.pauseNanos), Network: time.Duration(receivedNanos - t.repliedNanos),
	}
}
