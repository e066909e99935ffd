// Package testrig runs the core in virtual time over in-memory sockets, for
// tests. Unlike a replay it has no cost model, and leaves the order of steps and
// the behaviour of sockets to its caller.
package testrig

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/slablab/slablab/server/internal/engine"
	"github.com/slablab/slablab/server/internal/settings"
	"github.com/slablab/slablab/server/offheap"
)

// StartUnix is the wall-clock time at which every rig starts.
const StartUnix = 1_700_000_000

// maxStepsAtOnce is far more steps than any work takes without time passing.
const maxStepsAtOnce = 2_000_000

// ErrEndless reports tasks that keep asking to run while no time passes.
var ErrEndless = errors.New("the server never comes to rest")

// Rig is one server and its clients' sockets.
type Rig struct {
	*engine.Engine
	NowNanos int64
	// AcceptErr, while set, is what accepting fails with.
	AcceptErr error
	// Device is the flash, unless the runtime was given another.
	Device Device

	due       []int64
	pipes     []*Pipe
	backlog   []engine.Socket
	accepting bool
	dialled   int
}

// New starts a server with memcached's flags. change may amend its runtime.
func New(flags []string, change func(*engine.Runtime)) (*Rig, error) {
	cfg, err := settings.Parse(flags)
	if err != nil {
		return nil, err
	}
	r := &Rig{accepting: true, Device: Device{Files: map[int][]byte{}}}
	rt := engine.Runtime{
		Memory: offheap.Memory{}, Device: &r.Device, Listeners: []engine.Listener{(*listener)(r)}, StartUnixNanos: StartUnix * 1e9,
		Wake: func(task int) { r.due[task] = min(r.due[task], r.NowNanos) },
	}
	if change != nil {
		change(&rt)
	}
	if r.Engine, err = engine.New(cfg, rt); err != nil {
		return nil, err
	}
	r.due = make([]int64, r.Tasks())
	return r, nil
}

// Dial opens a connection, which the server has yet to accept.
func (r *Rig) Dial() *Pipe {
	p := r.newPipe("tcp")
	r.backlog = append(r.backlog, p)
	return p
}

// DialThrough is Dial for a socket that wraps the returned pipe.
func (r *Rig) DialThrough(socket engine.Socket) *Pipe {
	r.backlog = append(r.backlog, socket)
	return r.newPipe("tcp")
}

// DialUDP gives the first worker a datagram socket. Each Send is one datagram.
func (r *Rig) DialUDP() *Pipe {
	p := r.newPipe("udp")
	r.AddDatagramSocket(0, p)
	return p
}

func (r *Rig) newPipe(transport string) *Pipe {
	const firstDescriptor = 10
	p := &Pipe{transport: transport, descriptor: firstDescriptor + r.dialled, wantRead: true}
	r.dialled++
	r.pipes = append(r.pipes, p)
	return p
}

// Runnable appends the tasks that are due, counting sockets that are ready.
func (r *Rig) Runnable(tasks []int) []int {
	r.pipes = slices.DeleteFunc(r.pipes, func(p *Pipe) bool { return p.Closed })
	for _, p := range r.pipes {
		if p.ready() {
			p.Ready()
			r.due[p.conn.Worker()] = min(r.due[p.conn.Worker()], r.NowNanos)
		}
	}
	if r.accepting && len(r.backlog) > 0 {
		r.due[r.Dispatcher()] = min(r.due[r.Dispatcher()], r.NowNanos)
	}
	for task, at := range r.due {
		if at <= r.NowNanos {
			tasks = append(tasks, task)
		}
	}
	return tasks
}

// Run steps one task now.
func (r *Rig) Run(task int) {
	r.due[task] = engine.Never
	next := r.Step(task, r.NowNanos)
	r.due[task] = min(r.due[task], next)
}

// Advance lets time pass, stepping every task as it falls due.
func (r *Rig) Advance(d time.Duration) error { return r.AdvanceWith(d, r.Run) }

// AdvanceWith is Advance with a function that calls Run.
func (r *Rig) AdvanceWith(d time.Duration, run func(task int)) error {
	var space [32]int
	for end, steps := r.NowNanos+int64(d), 0; ; {
		tasks := r.Runnable(space[:0])
		for _, task := range tasks {
			run(task)
		}
		if steps += len(tasks); steps > maxStepsAtOnce {
			return fmt.Errorf("%w: %s", ErrEndless, r.TaskName(tasks[0]))
		}
		if len(tasks) == 0 {
			if r.NowNanos == end {
				return nil
			}
			r.NowNanos, steps = min(slices.Min(r.due), end), 0
		}
	}
}

type listener Rig

func (l *listener) Accept() (engine.Socket, error) {
	if l.AcceptErr != nil || len(l.backlog) == 0 {
		return nil, l.AcceptErr
	}
	p := l.backlog[0]
	l.backlog = l.backlog[1:]
	return p, nil
}

func (l *listener) Want(accept bool) { l.accepting = accept }
func (l *listener) Descriptor() int  { return 3 }
func (l *listener) Address() string  { return "tcp:127.0.0.1:11211" }
