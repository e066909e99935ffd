package engine

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/slablab/slablab/server/internal/cache"
	"github.com/slablab/slablab/server/internal/client"
	"github.com/slablab/slablab/server/internal/event"
	"github.com/slablab/slablab/server/internal/settings"
	"github.com/slablab/slablab/server/internal/stats"
	"github.com/slablab/slablab/server/internal/watch"
)

// The tasks after the workers, in order.
const (
	dispatcherTask = iota
	firstCacheTask
	loggerTask  = firstCacheTask + cache.Tasks
	sweeperTask = loggerTask + 1
	// These two exist only with flash.
	writerTask    = sweeperTask + 1
	compactorTask = writerTask + 1
	otherTasks    = compactorTask + 1
)

// Engine is one server. Its tasks may be stepped concurrently, each by one
// goroutine at a time; every task is stepped once at the start.
type Engine struct {
	shared     client.Server
	wake       func(task int)
	workers    []*worker
	dispatcher dispatcher

	// mu lets other tasks read the workers' conns.
	mu sync.Mutex
	// hotFlashReads, by descriptor, is nil without flash.
	hotFlashReads map[int]uint32
	// waitingDump is the connection of a dump that has had to wait for its client.
	waitingDump atomic.Pointer[Conn]
}

// New returns a server whose clock is at 0.
func New(cfg settings.Settings, rt Runtime) (*Engine, error) {
	e := &Engine{wake: rt.Wake}
	s := &e.shared
	s.Settings, s.Events, s.Host = cfg, &event.Hub{}, rt.Host
	for _, observer := range rt.Observers {
		s.Events.Attach(observer)
	}
	s.Logger = watch.New(s.Events, cfg.Threads+otherTasks, cfg.WorkerLogBytes, cfg.WatcherLogBytes, rt.StartUnixNanos,
		func() { rt.Wake(cfg.Threads + loggerTask) })

	var err error
	firstSource := cfg.Threads + firstCacheTask
	s.Cache, err = cache.New(cfg, cache.Env{
		Memory: rt.Memory, Events: s.Events, FirstSource: firstSource,
		Wake:           func(task cache.Task) { rt.Wake(firstSource + int(task)) },
		StartUnixNanos: rt.StartUnixNanos, HashSeed: rt.HashSeed, TakenBytes: rt.Host.TakenBytes,
		ElideValues: rt.ElideValues, PageMoveShare: rt.PageMoveShare, Scale: rt.Scale, Policy: rt.Policy, Evictor: rt.Evictor,
		Flash: cache.FlashEnv{
			Device: rt.Device, Log: s.Logger, WriterSource: cfg.Threads + writerTask, CompactorSource: cfg.Threads + compactorTask,
			WakeCompactor: func() { rt.Wake(cfg.Threads + compactorTask) },
		},
	})
	if err != nil {
		return nil, err
	}
	if s.Cache.HasFlash() {
		e.hotFlashReads = map[int]uint32{}
	}

	e.dispatcher.engine, e.dispatcher.listeners = e, rt.Listeners
	s.Stats = &stats.Reporter{
		Settings: &s.Settings, Cache: s.Cache, Logger: s.Logger, Process: rt.Host.Process,
		Connections: e.connectionLines, Tasks: []*stats.Counters{&e.dispatcher.counters},
	}
	s.Stats.Init()
	for task := range cfg.Threads {
		w := newWorker(e, task)
		e.workers = append(e.workers, w)
		s.Stats.Tasks = append(s.Stats.Tasks, &w.Counters)
	}
	return e, nil
}

// Tasks returns the number of tasks. The first -t are the workers.
func (e *Engine) Tasks() int {
	if !e.shared.Cache.HasFlash() {
		return len(e.workers) + writerTask
	}
	return len(e.workers) + otherTasks
}

// Dispatcher returns the dispatcher's task, which follows the workers'.
func (e *Engine) Dispatcher() int { return len(e.workers) + dispatcherTask }

// TaskName returns "worker", "dispatcher", "clock", "maintainer", "crawler",
// "mover", "expander", "logger", "sweeper" or, with flash, "writer" or "compactor".
func (e *Engine) TaskName(task int) string {
	switch other := task - len(e.workers); {
	case other < 0:
		return "worker"
	case other == dispatcherTask:
		return "dispatcher"
	case other == loggerTask:
		return "logger"
	case other == sweeperTask:
		return "sweeper"
	case other == writerTask:
		return "writer"
	case other == compactorTask:
		return "compactor"
	default:
		return cache.Task(other - firstCacheTask).String()
	}
}

// Step does a bounded piece of a task's work, at a time counted from the server's
// start. It returns when the task next wants to run: Never, a later time, or
// nowNanos if it has more to do. A worker's step is one turn of one connection.
func (e *Engine) Step(task int, nowNanos int64) int64 {
	e.shared.Logger.Source(task).NowNanos = nowNanos
	switch other := task - len(e.workers); {
	case other < 0:
		return e.workers[task].step(nowNanos)
	case other == dispatcherTask:
		return e.dispatcher.step(nowNanos)
	case other == loggerTask:
		return e.shared.Logger.Step(nowNanos)
	case other == sweeperTask:
		return e.sweep(nowNanos)
	case other == writerTask:
		return e.shared.Cache.StepWriter(nowNanos)
	case other == compactorTask:
		return e.shared.Cache.StepCompactor(nowNanos)
	default:
		return e.shared.Cache.Step(cache.Task(other-firstCacheTask), nowNanos)
	}
}

// AddDatagramSocket gives a worker a UDP socket. Its Read returns one datagram,
// and its Write sends one to the sender of the last read.
func (e *Engine) AddDatagramSocket(worker int, socket Socket) {
	e.workers[worker].post(func(m *mail) { m.datagramSockets = append(m.datagramSockets, socket) })
}

// Prefetch readies the items of some key hashes. No task may be running.
func (e *Engine) Prefetch(keyHashes []uint64) { e.shared.Cache.Prefetch(keyHashes) }

// Stats fills in a snapshot of the cache. Any goroutine may call it, outside Observe.
func (e *Engine) Stats(s *cache.Stats) { e.shared.Cache.Stats(s) }

// StatLines returns the reply of "stats GROUP". Any goroutine may call it, outside Observe.
func (e *Engine) StatLines(group string) []stats.Line {
	lines, _ := e.shared.Stats.Lines(group, -1)
	return lines
}

// Err reports that the runtime could not supply memory that -m allows.
func (e *Engine) Err() error { return e.shared.Cache.Err() }

// Audit checks that pages, chunks, references and departures add up. No task may be running.
func (e *Engine) Audit() error { return e.shared.Cache.Audit(len(e.openConns()) == 0) }

// Close closes every socket that the server was given, but not the listeners, and
// gives its memory back. No task may be running, or run again.
func (e *Engine) Close() {
	for _, w := range e.workers {
		for _, socket := range append(w.mail.sockets, w.mail.datagramSockets...) {
			socket.Close()
		}
	}
	for _, c := range e.openConns() {
		c.close(client.ClosedByShutdown)
	}
	e.shared.Cache.Close()
}

// openConns returns the connections in the order of their descriptors.
func (e *Engine) openConns() (conns []*Conn) {
	e.mu.Lock()
	for _, w := range e.workers {
		conns = append(conns, w.conns...)
	}
	e.mu.Unlock()
	slices.SortFunc(conns, func(a, b *Conn) int {
		return cmp.Or(a.client.Descriptor-b.client.Descriptor, a.worker.Task-b.worker.Task)
	})
	return conns
}

// connectionLines is "stats conns".
func (e *Engine) connectionLines(asking int) (lines []stats.Line) {
	add := func(descriptor int, name, value string) {
		lines = append(lines, stats.Line{Name: fmt.Sprintf("%d:%s", descriptor, name), Value: value})
	}
	for _, listener := range e.dispatcher.listeners {
		add(listener.Descriptor(), "addr", listener.Address())
		add(listener.Descriptor(), "state", "conn_listening")
		add(listener.Descriptor(), "secs_since_last_cmd", "0")
	}
	now := e.shared.Cache.Now()
	for _, c := range e.openConns() {
		descriptor, state := c.client.Descriptor, connState(c.shownState.Load()).String()
		if descriptor == asking {
			state = "conn_parse_cmd"
		}
		if c.client.Datagram {
			add(descriptor, "UDP", "UDP")
			add(descriptor, "addr", c.localAddress)
		} else {
			add(descriptor, "addr", c.remoteAddress)
			add(descriptor, "listen_addr", c.localAddress)
		}
		add(descriptor, "state", state)
		add(descriptor, "secs_since_last_cmd", strconv.FormatInt(max(int64(now)-int64(c.lastCommand.Load()), 0), 10))
	}
	return lines
}
