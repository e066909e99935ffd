package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"sort"
	"strconv"
	"time"

	"github.com/slablab/slablab/internal/remote/peer"
	"github.com/slablab/slablab/traces"
)

// lockstepRows are sent to every server before the next are sent to any. So all the servers get the
// same requests at the same times, however busy the machine is. A key that is read twice in one step misses
// twice, where a client that refills at once would hit, so the steps are short.
const lockstepRows = 100

// multipliedTrace has larger values than its source, but none that a server would refuse.
type multipliedTrace struct {
	traces.Reader
	factor uint32
}

func (m multipliedTrace) Read(rows []traces.Request) (int, error) {
	const mostValueBytes = 1000 << 10
	n, err := m.Reader.Read(rows)
	for i := range rows[:n] {
		rows[i].ValueBytes = min(rows[i].ValueBytes, mostValueBytes/m.factor) * m.factor
	}
	return n, err
}

// steppedServer is a real server, with a client that refills its misses and counts them.
type steppedServer struct {
	*peer.Server
	conn    net.Conn
	replies *bufio.Reader
	// unsent holds the refills of the last step.
	unsent []byte
	// counts has the running totals after each step.
	counts []readCount
}

type readCount struct {
	at            time.Time
	reads, misses int64
}

func startStepped(ctx context.Context, program string, sizeMiB int64) (s *steppedServer, err error) {
	s = &steppedServer{counts: []readCount{{at: time.Now()}}}
	if s.Server, err = peer.Start(ctx, program, "-m", strconv.FormatInt(sizeMiB, 10), "-t", "1"); err != nil {
		return nil, err
	}
	if s.conn, err = net.Dial("tcp", s.Address); err != nil {
		s.Stop()
		return nil, err
	}
	s.replies = bufio.NewReaderSize(s.conn, 1<<20)
	return s, nil
}

func (s *steppedServer) stop() {
	_ = s.conn.Close() // the server is about to go
	s.Stop()
}

func (s *steppedServer) missRatio(from, to time.Time) float64 {
	at := func(t time.Time) readCount {
		return s.counts[sort.Search(len(s.counts)-1, func(i int) bool { return !s.counts[i].at.Before(t) })]
	}
	first, last := at(from), at(to)
	return float64(last.misses-first.misses) / float64(last.reads-first.reads)
}

// playInLockstep plays rows of a trace that has only gets and sets, at no more than a rate.
func playInLockstep(ctx context.Context, servers []*steppedServer, trace traces.Reader, count, rate int64) error {
	rows, reads := make([]traces.Request, lockstepRows), []traces.Request(nil)
	var commands []byte
	for due := time.Now(); count > 0; {
		n, err := trace.Read(rows)
		if err := errors.Join(err, ctx.Err()); err != nil {
			return err
		}
		commands, reads, count = commands[:0], reads[:0], count-int64(n)
		for i := range rows[:n] {
			if rows[i].Op.IsRead() {
				reads = append(reads, rows[i])
			} else {
				commands = appendSet(commands, &rows[i])
			}
		}
		// A key that is never stored keeps the line valid when there is no read.
		commands = append(commands, "get -"...)
		for _, r := range reads {
			commands = append(append(commands, ' '), r.Key...)
		}
		commands = append(commands, "\r\n"...)
		for _, s := range servers {
			_, failure := s.conn.Write(commands)
			err = errors.Join(err, failure)
		}
		for _, s := range servers {
			err = errors.Join(err, s.refill(reads))
		}
		if err != nil {
			return err
		}
		if due = due.Add(time.Duration(n) * time.Second / time.Duration(rate)); time.Until(due) < 0 {
			due = time.Now() // time that was lost is not made up
		}
		time.Sleep(time.Until(due))
	}
	return nil
}

func appendSet(commands []byte, r *traces.Request) []byte {
	commands = fmt.Appendf(commands, "set %s 0 %d %d noreply\r\n", r.Key, r.TTLSeconds, r.ValueBytes)
	return append(append(commands, zeros[:r.ValueBytes]...), "\r\n"...)
}

// refill takes the reply to a get of some keys, which has those that were found, in order.
func (s *steppedServer) refill(reads []traces.Request) error {
	count := s.counts[len(s.counts)-1]
	count.reads, count.misses, s.unsent = count.reads+int64(len(reads))+1, count.misses+1, s.unsent[:0]
	for hasEnded := false; !hasEnded; {
		line, err := s.replies.ReadSlice('\n')
		if err != nil {
			return err
		}
		words := bytes.Fields(line)
		if hasEnded = string(line) == "END\r\n"; !hasEnded && len(words) != 4 {
			return fmt.Errorf("the server answered %q", line)
		}
		for ; len(reads) > 0 && (hasEnded || !bytes.Equal(reads[0].Key, words[1])); reads = reads[1:] {
			if count.misses++; reads[0].ValueBytes > 0 {
				s.unsent = appendSet(s.unsent, &reads[0])
			}
		}
		if !hasEnded {
			valueBytes, _ := strconv.Atoi(string(words[3])) // otherwise the next line is not understood
			if _, err := s.replies.Discard(valueBytes + 2); err != nil || len(reads) == 0 {
				return errors.Join(err, errors.New("the server's reply is not that to the keys asked for"))
			}
			reads = reads[1:]
		}
	}
	count.at = time.Now()
	s.counts = append(s.counts, count)
	_, err := s.conn.Write(s.unsent)
	return err
}
