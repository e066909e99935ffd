package sim

import (
	"context"
	"errors"
	"time"

	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/server/offheap"
	"github.com/slablab/slablab/sim/internal/schedule"
)

const (
	// startUnixSeconds leaves decades before Unix times pass the protocol's 31 bits.
	startUnixSeconds = 1_000_000_000
	// maxUptime bounds how long the server has run when the first row arrives.
	maxUptime = 2 * time.Second

	// An idle stretch is simulated in full for idleSettle at each end. Between
	// them the clock makes ever longer jumps, with idleGlance of work after each.
	idleSettle = 10 * time.Minute
	idleGlance = time.Minute
)

var errUnanswered = errors.New("the server left a request unanswered, which is a fault of slablab's; please report it with the trace and the flags")

// world is one server, its clients and the virtual clock, all on one goroutine.
// Times count from the server's start. The queue holds the server's tasks and
// two more, which deliver fills and end the transfers of flash.
//
// A step takes effect at the moment it begins. A worker's turn then keeps it
// busy for a modelled time, at whose end the turn's replies leave.
type world struct {
	server *server.Server
	queue  *schedule.Queue
	cost   *costModel

	nowNanos int64
	// originNanos is the time of the trace's first row.
	originNanos int64
	pace        pace
	// stillNanos is a time since the first row before which no interval ends, nor the warm-up.
	stillNanos int64
	// quietFromNanos is the latest time until which a worker is busy.
	quietFromNanos                       int64
	workers                              []worker
	dispatcherTask, fillTask, deviceTask int
	// device is nil for a server without flash.
	device *device

	clients
	// direct, if not nil, takes the place of the clients.
	direct *directClient
	// sampling is nil if every key is replayed.
	sampling *sampling
	start    *Start

	ledger      *ledger
	digest      digest
	events      EventSink
	warmupNanos int64
	// counting is set from the first row after the warm-up.
	counting bool
	// requestEvent and departureEvent are reused for every call of events.
	requestEvent   RequestEvent
	departureEvent DepartureEvent

	// err is the first failure. The world stops soon after it is set.
	err error
}

func newWorld(options Options) (_ *world, err error) {
	if options.Server, err = forReplay(options.Server); err != nil {
		return nil, err
	}
	profile := options.Profile
	if profile == nil {
		profile = DefaultProfile()
	}
	random := schedule.NewRandom(options.Seed, startStream)
	workers := options.Server.Threads()
	w := &world{
		cost: newCostModel(profile, options.Seed), originNanos: random.Below(int64(maxUptime)),
		workers: make([]worker, workers), dispatcherTask: workers,
		events: options.Events, start: options.Start, warmupNanos: int64(options.Warmup), pace: paceOf(options.Speed),
	}
	if options.Direct {
		w.direct = newDirectClient(workers)
	}
	if options.Uptime > 0 {
		w.originNanos = int64(options.Uptime)
	}
	w.prepareClients(connectionsFor(options.Server), options.KeepValues && !options.Direct && !options.isSampled())
	runtime := server.Runtime{
		Memory: offheap.Memory{HugePages: true}, Wake: w.wake, Observer: w, Listener: &w.listener,
		StartUnixNanos: startUnixSeconds*int64(time.Second) + random.Below(int64(time.Second)),
		ElideValues:    !w.keepValues, Evictor: options.Evictor,
	}
	if options.isSampled() {
		w.sampling = newSampling(&options)
		runtime.Scale = w.sampling.scale
	}
	if options.Server.FlashBytes() > 0 {
		w.device = newDevice(w, profile.Flash)
		runtime.Device = w.device
	}
	if options.Policy != nil {
		runtime.Policy = options.Policy()
	}
	if w.server, err = server.New(options.Server, runtime); err != nil {
		return nil, err
	}
	w.fillTask, w.deviceTask = w.server.Tasks(), w.server.Tasks()+1
	w.queue = schedule.NewQueue(w.deviceTask + 1)
	for task := range w.server.Tasks() {
		w.queue.RunBy(task, 0)
	}
	w.ledger = newLedger(options.Server, options.Interval, options.Sink, w.server.Stats)
	w.ledger.open.Warmup = options.Warmup > 0
	return w, nil
}

// elapsed is the time since the trace's first row.
func (w *world) elapsed() time.Duration { return time.Duration(w.nowNanos - w.originNanos) }

// unixSeconds is the time that the server takes it to be.
func (w *world) unixSeconds() int64 { return startUnixSeconds + w.nowNanos/int64(time.Second) }

func (w *world) setNow(nanos int64) {
	w.nowNanos = nanos
	if w.elapsed() >= w.ledger.open.End {
		w.ledger.advance(w.elapsed())
	}
}

func (w *world) fail(err error) {
	if w.err == nil {
		w.err = err
	}
}

func (w *world) checkHealth(ctx context.Context) {
	w.fail(ctx.Err())
	w.fail(w.ledger.err)
	w.fail(w.server.Err())
}

// wake is the server's Runtime.Wake.
func (w *world) wake(task int) {
	switch {
	case task < len(w.workers):
		w.wakeWorker(task)
	case task == w.dispatcherTask: // clients are connected before they measure, so this is free
		w.queue.RunBy(task, w.nowNanos)
	default:
		w.queue.RunBy(task, w.nowNanos+w.cost.BackgroundStepNanos)
	}
}

// runUntil runs all that is due by a time, and moves the clock there unless it is past.
func (w *world) runUntil(nanos int64) {
	for w.queue.Next() <= nanos {
		w.step()
	}
	if nanos > w.nowNanos {
		w.setNow(nanos)
	}
}

func (w *world) step() {
	task, atNanos := w.queue.Pop()
	w.setNow(atNanos)
	switch {
	case task < len(w.workers):
		w.runTurn(task)
	case task == w.fillTask:
		w.deliverFills(atNanos)
	case task == w.deviceTask:
		w.device.step()
	default:
		if wanted := w.server.Step(task, atNanos); wanted != server.Never {
			w.queue.RunBy(task, w.cost.resumeAt(wanted, atNanos))
		}
	}
}

// serveDownTo runs until at most that many requests are waiting.
func (w *world) serveDownTo(waiting int) {
	for w.waiting > waiting && w.err == nil {
		if w.isStalled() {
			w.fail(errUnanswered)
			return
		}
		w.step()
	}
}

func (w *world) isStalled() bool {
	for task := range w.dispatcherTask + 1 {
		if w.queue.Due(task) != schedule.Never {
			return false
		}
	}
	return w.queue.Due(w.fillTask) == schedule.Never && w.queue.Due(w.deviceTask) == schedule.Never
}

// drain runs until every request is answered.
func (w *world) drain() { w.serveDownTo(0) }

// crossIdleTime runs most of the way to a distant time, at a cost that grows
// with the logarithm of the distance. The glances let the crawler and the
// automover do what the passing time asks of them, only later.
func (w *world) crossIdleTime(ctx context.Context, untilNanos int64) {
	w.checkHealth(ctx)
	idleSince, lastLeg := w.nowNanos, untilNanos-int64(idleSettle)
	w.runUntil(min(idleSince+int64(idleSettle), untilNanos))
	for w.waiting == 0 && lastLeg-w.nowNanos > int64(idleGlance) {
		// Whole seconds keep the timers in phase with the server's clock.
		jump := time.Duration(min(w.nowNanos-idleSince, lastLeg-w.nowNanos)).Truncate(time.Second)
		w.queue.Postpone(int64(jump))
		w.runUntil(w.nowNanos + int64(jump+idleGlance))
	}
}

// Kinds implements server.Observer.
func (w *world) Kinds() server.Kinds {
	if w.direct != nil {
		return measuredKinds &^ server.KindsOf(server.RequestEvent)
	}
	return measuredKinds
}

// Observe implements server.Observer.
func (w *world) Observe(e *server.Event) {
	switch e.Kind {
	case server.RequestEvent:
		w.answer(e)
	case server.StoreEvent:
		if w.sampling.tallies(e.Key) {
			w.ledger.open.countStore(e)
		}
	case server.DepartureEvent:
		w.digest.addDeparture(w.nowNanos, e)
		if !w.sampling.tallies(e.Key) {
			return
		}
		w.ledger.open.countDeparture(e)
		if w.events != nil && w.err == nil {
			w.departureEvent = DepartureEvent{
				Time: w.elapsed(), Warmup: w.ledger.open.Warmup, Cause: e.Cause, Key: e.Key, Class: e.Class,
				ItemBytes: e.ItemBytes, ValueBytes: e.ValueBytes, AgeSeconds: e.AgeSeconds, TTLSeconds: e.TTLSeconds, Fetched: e.Fetched,
				LostOnFlash: isLostOnFlash(e),
			}
			w.fail(w.events.WriteDeparture(&w.departureEvent))
		}
	case server.PageMoveEvent:
		w.ledger.countMove(PageMove{w.elapsed(), e.Move})
	}
}
