package memoryfile

import (
	"os"

	"golang.org/x/sys/unix"
)

// punchHole frees part of a file, if its file system can.
func punchHole(file *os.File, offset, bytes int64) {
	_ = unix.Fallocate(int(file.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, offset, bytes)
}
