// Package watch serves the watch command: it turns events into memcached's log
// lines and passes them to watching connections.
package watch

import (
	"encoding/binary"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/slablab/slablab/server/internal/cache"
	"github.com/slablab/slablab/server/internal/event"
)

const (
	// MaxWatchers is memcached's limit.
	MaxWatchers = 20
	// drainPeriodNanos batches lines while they keep coming.
	drainPeriodNanos = 500_000
	// A line in a source's buffer follows its topic and its length.
	recordHeaderBytes = 3
)

// Topics is a set of the things that can be watched.
type Topics uint8

// The topics.
const (
	Fetchers Topics = 1 << iota
	Mutations
	Evictions
	Deletions
	ConnEvents
	SysEvents
)

// Logger never makes a task wait for a client. Each task writes lines to a
// bounded buffer of its own, the logger's task copies them to each watcher's
// bounded buffer, and the watcher's worker writes that out. Lines that do not fit
// either buffer are counted and lost.
type Logger struct {
	hub                       *event.Hub
	wake                      func()
	startUnixNanos            int64
	sourceBytes, watcherBytes int
	sources                   []Source
	topics                    atomic.Uint32
	lastID                    atomic.Uint64
	awake                     atomic.Bool

	mu       sync.Mutex
	watchers []*Watcher
	batch    []byte
	counts   Counts
}

// Counts holds memcached's log_* statistics.
type Counts struct{ WorkerDropped, WorkerWritten, WatcherSkipped, WatcherSent, Watchers int64 }

// Source is one task's side of the logger.
type Source struct {
	// NowNanos is the time of the task's current step.
	NowNanos int64
	// MetaDelete says that the deletion being made is by md.
	MetaDelete bool

	line             []byte
	mu               sync.Mutex
	records          []byte
	written, dropped int64
	_                [48]byte // neighbours are other threads'
}

// Watcher is one watching connection's lines.
type Watcher struct {
	topics Topics
	notify func()

	mu      sync.Mutex
	lines   []byte
	skipped int64
}

// New returns a logger for a number of tasks, attached to hub. wake asks for Step to be called.
func New(hub *event.Hub, tasks, sourceBytes, watcherBytes int, startUnixNanos int64, wake func()) *Logger {
	l := &Logger{
		hub: hub, wake: wake, startUnixNanos: startUnixNanos,
		sourceBytes: sourceBytes, watcherBytes: watcherBytes, sources: make([]Source, tasks),
	}
	hub.Attach(l)
	return l
}

// Source returns a task's side of the logger.
func (l *Logger) Source(task int) *Source { return &l.sources[task] }

// Add starts a watcher, or returns nil if there are too many. notify is called,
// from the logger's task, when it has new lines.
func (l *Logger) Add(topics Topics, notify func()) *Watcher {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.watchers) == MaxWatchers {
		return nil
	}
	l.drain() // earlier lines are not this watcher's
	w := &Watcher{topics: topics, notify: notify}
	l.setWatchers(append(l.watchers, w))
	return w
}

// Remove ends a watcher.
func (l *Logger) Remove(w *Watcher) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.setWatchers(slices.DeleteFunc(l.watchers, func(other *Watcher) bool { return other == w }))
}

func (l *Logger) setWatchers(watchers []*Watcher) {
	var topics Topics
	for _, w := range watchers {
		topics |= w.topics
	}
	l.watchers = watchers
	l.topics.Store(uint32(topics))
	l.hub.Refresh()
}

// Counts returns the statistics.
func (l *Logger) Counts() Counts {
	l.mu.Lock()
	defer l.mu.Unlock()
	counts := l.counts
	counts.Watchers = int64(len(l.watchers))
	return counts
}

// Step passes waiting lines to the watchers.
func (l *Logger) Step(nowNanos int64) int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.awake.Store(false)
	if !l.drain() {
		return cache.Never
	}
	l.awake.Store(true)
	return nowNanos + drainPeriodNanos
}

func (l *Logger) drain() (found bool) {
	for i := range l.sources {
		s := &l.sources[i]
		s.mu.Lock()
		l.batch, s.records = s.records, l.batch[:0]
		l.counts.WorkerWritten += s.written
		l.counts.WorkerDropped += s.dropped
		s.written, s.dropped = 0, 0
		s.mu.Unlock()
		if len(l.batch) == 0 {
			continue
		}
		found = true
		for _, w := range l.watchers {
			l.deliver(w, l.batch)
		}
	}
	return found
}

func (l *Logger) deliver(w *Watcher, records []byte) {
	w.mu.Lock()
	wasEmpty := len(w.lines) == 0
	for len(records) > 0 {
		topic, end := Topics(records[0]), recordHeaderBytes+int(binary.LittleEndian.Uint16(records[1:]))
		line := records[recordHeaderBytes:end]
		records = records[end:]
		switch {
		case w.topics&topic == 0:
		case w.skipped > 0 || len(w.lines)+len(line) > l.watcherBytes:
			w.skipped++
			l.counts.WatcherSkipped++
		default:
			w.lines = append(w.lines, line...)
			l.counts.WatcherSent++
		}
	}
	notify := wasEmpty && (len(w.lines) > 0 || w.skipped > 0)
	w.mu.Unlock()
	if notify {
		w.notify()
	}
}

// Take appends the watcher's waiting lines to text, and then the count of those
// that it was too slow for.
func (w *Watcher) Take(text []byte) []byte {
	w.mu.Lock()
	defer w.mu.Unlock()
	text = append(text, w.lines...)
	if w.skipped > 0 {
		text = append(strconv.AppendInt(append(text, "skipped="...), w.skipped, 10), '\n')
	}
	w.lines, w.skipped = w.lines[:0], 0
	return text
}

// submit queues the line that a source has built.
func (l *Logger) submit(s *Source, topic Topics) {
	s.line = append(s.line, '\n')
	s.mu.Lock()
	if len(s.records)+len(s.line) > l.sourceBytes {
		s.dropped++
	} else {
		s.written++
		s.records = append(binary.LittleEndian.AppendUint16(append(s.records, byte(topic)), uint16(len(s.line))), s.line...)
	}
	s.mu.Unlock()
	if !l.awake.Load() && !l.awake.Swap(true) {
		l.wake()
	}
}
