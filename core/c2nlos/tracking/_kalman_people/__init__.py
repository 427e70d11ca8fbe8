"""The Kalman filter for people that commit 8c0a9b4 offered. No part of c2nlos uses it.

It is kept only so that programs written against `c2nlos.people` still run. Leave it as it is.
"""
