//go:build !linux

package sniff

import (
	"context"
	"errors"
	"time"

	"github.com/slablab/slablab/traces"
)

const ringBlocks, blockBytes = 0, 1

type ring struct{ traces.Packets }

func checkPermission() error { return errors.New("listening to packets needs Linux") }

func openRing(context.Context, program, int, int, time.Duration) (*ring, error) {
	return nil, checkPermission()
}
