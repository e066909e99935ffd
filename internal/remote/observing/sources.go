package observing

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"github.com/slablab/slablab/internal/base/memcached"
	"github.com/slablab/slablab/internal/remote"
	"github.com/slablab/slablab/internal/remote/capture"
	"github.com/slablab/slablab/internal/remote/capture/sniff"
	"github.com/slablab/slablab/traces"
)

const (
	// ringBytes holds about a second of 50,000 small requests a second.
	ringBytes = 32 << 20
	nap       = 40 * time.Millisecond
	// A request is taken to be at most this old when it is read, whatever the host's clock says.
	mostLag = 10 * time.Second
)

// source is a way to see the server's requests.
type source interface {
	// follow offers them, with their times since began, until the source's context ends or it fails.
	follow(q *queue, began time.Time) error
	// takeLost returns how many it has lost since the last call. It is called while follow runs.
	takeLost(status *remote.Status) int64
	close()
	fmt.Stringer
}

func (s *Session) target() sniff.Target {
	return sniff.Target{Endpoint: s.options.Endpoint, Interface: s.options.Interface, RingBytes: ringBytes, Nap: nap}
}

// chooseMethod settles Via for the whole session, so that a passing fault does not change it.
func (s *Session) chooseMethod(ctx context.Context) error {
	o := &s.options
	if o.Via == capture.Watch {
		return nil
	}
	switch err := sniff.Check(ctx, s.target()); {
	case err == nil:
		o.Via = capture.Packets
	case o.Via == capture.Packets || o.Interface != "":
		return fmt.Errorf("cannot listen to packets: %w; --via watch needs none", err)
	default:
		o.Via = capture.Watch
		o.Notify(fmt.Sprintf("Using --via watch, as packets cannot be read: %v. The server then logs every lookup, which can cost it up to a core, "+
			"and only more memory can be judged.", err))
	}
	return nil
}

func (s *Session) openSource(ctx context.Context) (source, error) {
	if s.options.Via == capture.Watch {
		watcher, err := memcached.DialEvictionWatcher(ctx, s.options.Endpoint)
		if err != nil {
			return nil, fmt.Errorf("cannot watch %s: %w", s.options.Address, err)
		}
		return &logSource{watcher: watcher, address: s.options.Address, lost: -1}, nil
	}
	listener, err := sniff.Listen(ctx, s.target())
	if err != nil {
		return nil, err
	}
	return &packetSource{listener: listener}, nil
}

type packetSource struct {
	listener *sniff.Listener
	// requests counts those read, and the other two are as at the last call of takeLost.
	requests        atomic.Int64
	dropped, served int64
}

func (p *packetSource) follow(q *queue, began time.Time) error {
	requests := make([]traces.Request, 32*batchRequests)
	for {
		n, err := p.listener.Read(requests)
		if err != nil {
			return fmt.Errorf("the packets ended: %w", err)
		}
		now := time.Now()
		since, wallNanos := int64(now.Sub(began)), now.UnixNano()-p.listener.Origin().UnixNano()
		for i := range requests[:n] {
			r := &requests[i]
			r.TimeNanos = since - min(max(wallNanos-r.TimeNanos, 0), int64(mostLag))
		}
		p.requests.Add(int64(n))
		q.offer(requests[:n])
	}
}

// takeLost goes by the server's counters once the kernel has dropped a packet, which may have held any number of requests.
func (p *packetSource) takeLost(status *remote.Status) (lost int64) {
	dropped, served, seen := p.listener.Dropped(), status.General.CommandsSince(nil), p.requests.Swap(0)
	if dropped > p.dropped && p.served > 0 {
		lost = max(served-p.served-seen, 1)
	}
	p.dropped, p.served = dropped, served
	return lost
}

func (p *packetSource) close() { _ = p.listener.Close() } // only read

func (p *packetSource) String() string { return "the packets of " + p.listener.String() }

// logSource follows the server's log of lookups and evictions.
type logSource struct {
	watcher *memcached.Watcher
	address string
	// lost is the server's count of lost lines at the last call of takeLost, or -1.
	lost int64
}

func (l *logSource) follow(q *queue, began time.Time) error {
	var lines []memcached.LogLine
	var requests []traces.Request
	for {
		text, err := l.watcher.Next()
		if errors.Is(err, io.EOF) {
			return errors.New("the server closed its log")
		}
		lines, requests = parseLines(lines, text), requests[:0]
		now := int64(time.Since(began))
		for i := range lines {
			requests = append(requests, requestOf(&lines[i], now))
		}
		q.offer(requests)
	}
}

// parseLines returns the lookups and evictions in the order in which they happened, since each worker's lines
// come in a run. It reuses the memory of lines. One that cannot be read is left out, and the check notices many.
func parseLines(lines []memcached.LogLine, text []byte) []memcached.LogLine {
	lines = lines[:0]
	for one := range bytes.Lines(text) {
		lines = slices.Grow(lines, 1)
		line := &lines[:len(lines)+1][len(lines)]
		if line.Parse(bytes.TrimSpace(one)) == nil && (line.Type == memcached.Lookup || line.Type == memcached.Eviction) {
			lines = lines[:len(lines)+1]
		}
	}
	slices.SortFunc(lines, func(a, b memcached.LogLine) int { return cmp.Compare(a.GID, b.GID) })
	return lines
}

func requestOf(line *memcached.LogLine, nowNanos int64) traces.Request {
	r := traces.Request{TimeNanos: nowNanos, Key: line.Key, ValueBytes: line.Size, Outcome: traces.Miss}
	switch {
	case line.Type == memcached.Eviction && line.TTLSeconds < 0:
		r.Op, r.Outcome, r.TTLSeconds = traces.Set, traces.Unknown, 1
	case line.Type == memcached.Eviction:
		r.Op, r.Outcome, r.TTLSeconds = traces.Set, traces.Unknown, uint32(min(line.TTLSeconds, math.MaxInt32))
	case line.Status == memcached.Done:
		r.Outcome = traces.Hit
	}
	return r
}

func (l *logSource) takeLost(status *remote.Status) (lost int64) {
	all := status.General.Since(nil, "log_worker_dropped", "log_watcher_skipped")
	if l.lost >= 0 {
		lost = max(all-l.lost, 0)
	}
	l.lost = all
	return lost
}

func (l *logSource) close() { _ = l.watcher.Close() } // only read

func (l *logSource) String() string { return l.address + " through its log of lookups and evictions" }
