//go:build linux

package main

import (
	"context"
	"fmt"
	"net"
)

// footprint is a measure of one server's resident memory.
type footprint struct {
	server string
	bytes  float64
}

func (b *bench) memory(ctx context.Context, t *table) error {
	full := workload{keys: b.sized(1_800_000), minBytes: 200, maxBytes: 1000, overflows: true}
	err := b.compareMemory(ctx, t, "`-m 1024`, full", mebibytes, atMost(1.15), []string{"-m", fmt.Sprint(b.sized(1024))},
		func(s *server) (float64, error) {
			if err := s.fill(full); err != nil {
				return 0, err
			}
			return residentBytes(s.PID())
		})
	if err != nil {
		return err
	}
	idle := b.sized(10_000)
	return b.compareMemory(ctx, t, "Each of 10,000 idle connections", wholeBytes, atMost(1.2), []string{"-c", fmt.Sprint(idle + 200)},
		func(s *server) (float64, error) { return bytesPerIdleConnection(s, idle) })
}

// compareMemory takes each measurement on a new server, with its default threads and on any CPU.
func (b *bench) compareMemory(ctx context.Context, t *table, figure string, write unit, goal target, flags []string, measure func(*server) (float64, error)) error {
	lines, err := b.serveLines(flags...)
	if err != nil {
		return err
	}
	results, err := alternate(ctx, b.progress, b.rounds, lines, func(line []string) (footprint, error) {
		s, err := startServer(ctx, line)
		if err != nil {
			return footprint{}, err
		}
		defer s.stop()
		bytes, err := measure(s)
		return footprint{s.name, bytes}, err
	})
	if err != nil {
		return err
	}
	bytes := func(f footprint) float64 { return f.bytes }
	for _, peer := range results[1:] {
		t.versus(figure, write, results[0].of(bytes), peer[0].server, peer.of(bytes), goal)
	}
	return nil
}

// bytesPerIdleConnection has each connection store and fetch 8 KB before it
// falls idle, so that a buffer which it kept would be resident.
func bytesPerIdleConnection(s *server, count int) (float64, error) {
	w := workload{keys: 1, minBytes: 8 << 10, maxBytes: 8 << 10}
	if err := s.fill(w); err != nil {
		return 0, err
	}
	before, err := residentBytes(s.PID())
	if err != nil {
		return 0, err
	}
	var conns []net.Conn
	defer func() {
		for _, conn := range conns {
			_ = conn.Close()
		}
	}()
	requests := append(appendKey(append(w.appendSet(nil, 1, " noreply"), "get"...), 1), "\r\n"...)
	buffer := make([]byte, 16<<10)
	for range count {
		conn, err := s.dial()
		if err != nil {
			return 0, fmt.Errorf("connection %d of %d (see ulimit -n): %w", len(conns)+1, count, err)
		}
		conns = append(conns, conn)
		if err := roundTrip(conn, requests, buffer); err != nil {
			return 0, err
		}
	}
	after, err := residentBytes(s.PID())
	return (after - before) / float64(count), err
}

func roundTrip(conn net.Conn, requests, buffer []byte) error {
	if _, err := conn.Write(requests); err != nil {
		return err
	}
	var counter replyCounter
	for {
		n, err := conn.Read(buffer)
		if err != nil {
			return err
		}
		if replies, err := counter.feed(buffer[:n]); replies > 0 || err != nil {
			return err
		}
	}
}
