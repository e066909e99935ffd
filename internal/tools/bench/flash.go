//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sys/unix"
)

// flashServer is a server whose values are in its own file.
type flashServer struct {
	*server
	path string
	// reads is its get_extstore at the last lap.
	reads int64
}

func (b *bench) flashReads(ctx context.Context, t *table) error {
	dir, err := os.MkdirTemp(b.work, "flash-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	lines, err := b.serveLines(oneWorker...)
	if err != nil {
		return err
	}
	servers := make([]*flashServer, len(lines))
	for i := range lines {
		servers[i] = &flashServer{path: filepath.Join(dir, strconv.Itoa(i))}
		// Every item goes to flash at once, and none comes back.
		lines[i] = slices.Concat(lines[i], []string{"-o", "ext_item_age=0,ext_recache_rate=0,ext_path=" + servers[i].path + ":2g"})
	}
	w := workload{keys: b.sized(400_000), minBytes: 1000, maxBytes: 1000, keysPerGet: 1, readOnly: true}
	return b.withServers(ctx, lines, w, func(started []*server) error {
		for i, s := range servers {
			s.server = started[i]
			if err := s.awaitFlash(ctx, w.keys); err != nil {
				return err
			}
			if _, err := s.lap(); err != nil { // the writing is not charged to the reads
				return err
			}
		}
		return b.compareFlash(ctx, t, servers, w)
	})
}

func (b *bench) compareFlash(ctx context.Context, t *table, servers []*flashServer, w workload) error {
	for _, source := range []string{"page cache", "disk"} {
		for _, depth := range depths {
			rates, err := alternate(ctx, b.progress, shortRounds*b.rounds, servers, func(s *flashServer) (float64, error) {
				if err := s.settleFile(source == "disk"); err != nil {
					return 0, err
				}
				return s.readsPerCPUSecond(func() error { return b.saturate(s.server, w, depth.requests, shortWindow) })
			})
			if err != nil {
				return err
			}
			for i := 1; i < len(servers); i++ {
				t.versus("1 KB values from the "+source+", "+depth.name, thousands, series(rates[0]), servers[i].name, series(rates[i]), atLeast(0.9))
			}
		}
	}
	t.note("Before each round from the disk, the file is dropped from the page cache, which a RAM disk as --work would defeat.")
	return nil
}

func (s *flashServer) awaitFlash(ctx context.Context, keys int) error {
	for began := time.Now(); ctx.Err() == nil; time.Sleep(100 * time.Millisecond) {
		stats, err := s.control.Stats("")
		if err != nil {
			return err
		}
		switch written := stats.Int("extstore_objects_written"); {
		case written >= int64(keys):
			return nil
		case time.Since(began) > patience:
			return fmt.Errorf("%s wrote only %d of %d keys to flash", s.name, written, keys)
		}
	}
	return ctx.Err()
}

func (s *flashServer) readsPerCPUSecond(load func() error) (float64, error) {
	if err := load(); err != nil {
		return 0, err
	}
	done, err := s.lap()
	if err != nil {
		return 0, err
	}
	stats, err := s.control.Stats("")
	if err != nil {
		return 0, err
	}
	reads := stats.Int("get_extstore") - s.reads
	if s.reads += reads; float64(reads) != done.gets || stats.Int("miss_from_extstore") > 0 {
		return 0, fmt.Errorf("%s read %d of %.0f keys from flash and missed %d, which is not the case to be measured",
			s.name, reads, done.gets, stats.Int("miss_from_extstore"))
	}
	return float64(reads) / done.cpu.Seconds(), nil
}

// settleFile leaves the system nothing to write back, and if asked, nothing cached.
func (s *flashServer) settleFile(uncache bool) error {
	file, err := os.Open(s.path)
	if err != nil {
		return err
	}
	if err = file.Sync(); err == nil && uncache {
		err = unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED)
	}
	return errors.Join(err, file.Close())
}
