// Package observing runs an observer beside a real server. It hands it the server's requests and
// statistics, and finds the server again whenever it is lost.
package observing

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/slablab/slablab/analysis"
	"github.com/slablab/slablab/internal/base/memcached"
	"github.com/slablab/slablab/internal/remote"
	"github.com/slablab/slablab/internal/remote/capture"
	"github.com/slablab/slablab/internal/remote/recording"
	"github.com/slablab/slablab/traces/snapshot"
)

const (
	// Readings come a second apart at first, so that a short run has something to show, and later less often.
	leastPeriod, mostPeriod, periodsSoFar = time.Second, 10 * time.Second, 30
	// retryPause is the wait before a server that was lost is tried again.
	retryPause = 2 * time.Second
	// The decoder of packets takes time from the host's clock, and is replaced if that moves by this much.
	leastClockStep = 5 * time.Second
)

// Options say what to observe.
type Options struct {
	remote.Endpoint
	// Via is capture.Packets or capture.Watch. If empty, it is the first where that is possible.
	Via       capture.Method
	Interface string
	Dir       string
	// Notify is told of events in a sentence each. It must not be nil.
	Notify func(string)
}

// Session is an observer that has found its server.
type Session struct {
	*analysis.Observer
	options Options
	began   time.Time
	queue   *queue
	link    *link
}

// link is the connections to the server. It is replaced as a whole if any of them fails.
type link struct {
	client *memcached.Client
	source source
	stop   context.CancelFunc
	// ended gets the source's last error.
	ended chan error
}

// Start connects, and fails if the server cannot be observed. The caller must then call Run.
func Start(ctx context.Context, options Options) (_ *Session, err error) {
	if options.Via != "" && options.Via != capture.Packets && options.Via != capture.Watch {
		return nil, fmt.Errorf("--via is %q: it must be packets or watch", options.Via)
	} else if options.Interface != "" && options.Via == capture.Watch {
		return nil, errors.New("--interface is for --via packets")
	}
	s := &Session{options: options, began: time.Now(), queue: newQueue()}
	status, err := remote.StatusAt(ctx, options.Endpoint)
	if err != nil {
		return nil, err
	}
	if _, err := s.readingOf(status); err != nil {
		return nil, err
	}
	if err := s.chooseMethod(ctx); err != nil {
		return nil, err
	}
	name, ip := recording.HostOf(ctx, options.Address)
	s.Observer, err = analysis.OpenObserver(analysis.ObserverOptions{
		Dir: options.Dir, Server: options.Address, HostName: name, HostIP: ip, Via: string(s.options.Via), Notify: options.Notify,
	})
	if err != nil {
		return nil, err
	}
	if s.link, err = s.connect(ctx); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// Source says what is listened to.
func (s *Session) Source() string { return s.link.source.String() }

func (s *Session) connect(ctx context.Context) (_ *link, err error) {
	l := &link{ended: make(chan error, 1)}
	if l.client, err = memcached.Dial(ctx, s.options.Endpoint); err != nil {
		return nil, err
	}
	l.client.Outlive() // the last reading is taken after Ctrl-C
	var listening context.Context
	listening, l.stop = context.WithCancel(context.WithoutCancel(ctx))
	if l.source, err = s.openSource(listening); err != nil {
		l.stop()
		l.client.Close()
		return nil, err
	}
	go func() { l.ended <- l.source.follow(s.queue, s.began) }()
	return l, nil
}

// close waits for the source, unless its error has been taken from ended.
func (l *link) close(hasEnded bool) {
	if l.stop(); !hasEnded {
		<-l.ended
	}
	l.source.close()
	l.client.Close()
}

// Run observes until ctx ends, and then saves everything. It closes the session.
func (s *Session) Run(ctx context.Context) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	var tending sync.WaitGroup
	tending.Go(func() {
		defer close(s.queue.messages)
		s.tend(ctx)
	})
	var failure error
	for m := range s.queue.messages {
		switch {
		case failure != nil:
		case m.batch != nil:
			s.Play(m.batch.requests)
		case m.reading != nil:
			if failure = s.Read(*m.reading); failure != nil {
				stop()
			}
		default:
			s.Interrupt(m.trouble)
		}
		s.queue.recycle(m.batch)
	}
	tending.Wait()
	return errors.Join(failure, s.Close())
}

// tend keeps a link to the server until ctx ends.
func (s *Session) tend(ctx context.Context) {
	for err := s.poll(ctx, s.link); err != nil && ctx.Err() == nil; {
		s.queue.messages <- message{trouble: err}
		select {
		case <-ctx.Done():
		case <-time.After(retryPause):
			var l *link
			if l, err = s.connect(ctx); err == nil {
				err = s.poll(ctx, l)
			}
		}
	}
}

// poll takes readings until ctx ends or the link fails, and closes the link.
func (s *Session) poll(ctx context.Context, l *link) error {
	hasEnded := false
	defer func() { l.close(hasEnded) }()
	for last := time.Now(); ; {
		if err := s.read(l); err != nil || ctx.Err() != nil {
			return err
		}
		now := time.Now()
		if step := now.Round(0).Sub(last.Round(0)) - now.Sub(last); step.Abs() >= leastClockStep {
			return errors.New("the host's clock was stepped")
		}
		last = now
		select {
		case <-ctx.Done():
		case <-time.After(min(max(time.Since(s.began)/periodsSoFar, leastPeriod), mostPeriod)):
		case err := <-l.ended:
			hasEnded = true
			return err
		}
	}
}

func (s *Session) read(l *link) error {
	status, err := remote.ReadStatus(l.client)
	if err != nil { // the server may only have closed an idle connection
		client, dialErr := memcached.Dial(context.Background(), s.options.Endpoint)
		if dialErr != nil {
			return dialErr
		}
		l.client.Close()
		l.client = client
		if status, err = remote.ReadStatus(client); err != nil {
			return err
		}
	}
	reading, err := s.readingOf(status)
	if err != nil {
		return err
	}
	reading.LostRequests = s.queue.shed.Swap(0) + l.source.takeLost(status)
	s.queue.messages <- message{reading: reading}
	return nil
}

func (s *Session) readingOf(status *remote.Status) (*analysis.ObserverReading, error) {
	now := time.Now()
	reading := &analysis.ObserverReading{At: now.Sub(s.began), Wall: now, Header: status.Header()}
	switch {
	case status.Settings["proxy_enabled"] == "yes":
		return nil, errors.New("the server is memcached's proxy, which holds no items of its own: observe the servers behind it")
	case len(status.Settings) == 0:
		return nil, errors.New(`the server does not answer "stats settings", so no shadow can be made of it; slablab advise --from can still use its counters`)
	case status.HasFlash():
		return nil, errors.New("the server keeps items on flash (extstore), which shadows do not model; use slablab advise --from")
	}
	var err error
	reading.Config, _, err = remote.SnapshotConfig(&snapshot.File{Header: reading.Header})
	return reading, err
}
