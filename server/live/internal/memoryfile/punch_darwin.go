package memoryfile

import "os"

// punchHole does nothing: a RAM disk here would keep the memory anyway.
func punchHole(*os.File, int64, int64) {}
