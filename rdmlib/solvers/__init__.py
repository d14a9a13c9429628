"""The linear programs behind RS-KT and MIMIC-MD, and the two ways to solve RS-KT's."""
